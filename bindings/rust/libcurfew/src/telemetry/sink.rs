use super::Event;
use crate::deadline::to_ns;
use crate::error::{checked, done};
use crate::ffi::{c_string, contain, drop_box, sized};
use crate::{sys, Result};
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr;
use std::time::Duration;

/// How long a dropped sink has to deliver what is queued.
const TIME_TO_DRAIN: Duration = Duration::from_secs(5);

/// How a log spells its lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
#[non_exhaustive]
pub enum Format {
    /// `key=value` pairs.
    Logfmt = sys::CURFEW_FORMAT_LOGFMT,
    /// An object a line.
    Json = sys::CURFEW_FORMAT_JSON,
    /// OpenTelemetry spans, as OTLP/JSON.
    Otlp = sys::CURFEW_FORMAT_OTLP,
}

/// What a sink takes, and how. By default it takes finishes and instants, through a queue.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SinkOptions {
    capacity: usize,
    flags: i32,
    service: String,
}

impl SinkOptions {
    /// The defaults.
    pub fn new() -> SinkOptions {
        SinkOptions::default()
    }

    /// How many events the queue holds: 4,096 by default. More are dropped and counted.
    pub fn capacity(self, events: usize) -> Self {
        SinkOptions { capacity: events, ..self }
    }

    /// Takes starts too.
    pub fn starts(self) -> Self {
        SinkOptions { flags: self.flags | sys::CURFEW_SINK_STARTS, ..self }
    }

    /// Leaves out starts, and whatever succeeded.
    pub fn problems_only(self) -> Self {
        SinkOptions { flags: self.flags | sys::CURFEW_SINK_PROBLEMS, ..self }
    }

    /// For a callback only: runs it on the thread that the event happened on. Nothing is lost,
    /// but the work waits for it.
    pub fn inline(self) -> Self {
        SinkOptions { flags: self.flags | sys::CURFEW_SINK_INLINE, ..self }
    }

    /// OTLP's `service.name`.
    pub fn service(self, name: &str) -> Self {
        SinkOptions { service: name.to_owned(), ..self }
    }

    /// Adds a sink that calls `callback`.
    pub fn callback<F: Fn(&Event) + Send + Sync + 'static>(&self, callback: F) -> Result<Sink> {
        unsafe extern "C" fn deliver<F: Fn(&Event)>(
            f: *mut c_void,
            event: *const sys::curfew_event,
        ) {
            // SAFETY: the callback lives until it is released, and Event is transparent.
            contain(|| unsafe { (*f.cast::<F>())(&*event.cast()) });
        }
        let on_finish: sys::curfew_event_fn = Some(deliver::<F>);
        let on_start = on_finish.filter(|_| self.flags & sys::CURFEW_SINK_STARTS != 0);
        let arg = Box::into_raw(Box::new(callback)).cast();
        let sink = self.add(|mut options| {
            options.release = Some(drop_box::<F>);
            // That flag is only for logs and collectors.
            options.flags &= !(sys::CURFEW_SINK_STARTS as u64);
            // SAFETY: the options outlive the call, and the sink owns `arg` if it is made.
            unsafe { sys::curfew_sink_callbacks(on_start, on_finish, arg, &options) }
        });
        // SAFETY: no sink took it.
        sink.inspect_err(|_| unsafe { drop_box::<F>(arg) })
    }

    /// Adds a sink that appends a line for each event to a file, which it creates if need be.
    pub fn log(&self, path: impl AsRef<Path>, format: Format) -> Result<Sink> {
        let path = c_string(path.as_ref().as_os_str().as_bytes())?;
        // SAFETY: the path and the options outlive the call.
        self.add(|options| unsafe { sys::curfew_sink_log(path.as_ptr(), format as i32, &options) })
    }

    /// The same, to a duplicate of an fd such as standard error's.
    pub fn log_fd(&self, output: impl AsFd, format: Format) -> Result<Sink> {
        let fd = output.as_fd().as_raw_fd();
        // SAFETY: the fd and the options outlive the call.
        self.add(|options| unsafe { sys::curfew_sink_log_fd(fd, format as i32, &options) })
    }

    /// Adds a sink, meant for tests, that keeps events until they are taken.
    pub fn collector(&self) -> Result<Collector> {
        // SAFETY: the options outlive the call.
        self.add(|options| unsafe { sys::curfew_sink_collector(&options) }).map(Collector)
    }

    fn add(&self, make: impl FnOnce(sys::curfew_sink_opts) -> i64) -> Result<Sink> {
        let service = c_string(self.service.as_str())?;
        checked(make(sized!(curfew_sink_opts {
            capacity: self.capacity,
            flags: self.flags as u64,
            service: if self.service.is_empty() { ptr::null() } else { service.as_ptr() },
        })))
        .map(Sink)
    }
}

/// What has become of a sink's events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Handed over or written.
    pub delivered: u64,
    /// Dropped, because the queue was full or a write failed.
    pub lost: u64,
    /// Still waiting.
    pub queued: u64,
    /// The latest failure to write.
    pub error: Option<crate::Error>,
}

/// An installed sink. Dropping it removes it, allowing 5 s for what is queued.
#[derive(Debug)]
#[must_use = "the sink is removed when this is dropped; see `keep`"]
pub struct Sink(sys::curfew_sink);

impl Sink {
    /// Leaves it installed until the process ends.
    pub fn keep(self) {
        let _ = ManuallyDrop::new(self);
    }

    /// Waits until the events so far are delivered or lost, for at most `limit` of real time.
    pub fn flush(&self, limit: Duration) -> Result<()> {
        // SAFETY: a stale handle is harmless.
        done(unsafe { sys::curfew_sink_flush(self.0, to_ns(limit)) })
    }

    /// What has become of its events.
    pub fn counts(&self) -> Result<Counts> {
        let mut raw = sized!(curfew_sink_counts {});
        // SAFETY: the counts have their size.
        done(unsafe { sys::curfew_sink_count(self.0, &mut raw) })?;
        let sys::curfew_sink_counts { delivered, lost, queued, error, .. } = raw;
        Ok(Counts { delivered, lost, queued, error: checked(error).err() })
    }

    /// Removes it, allowing `limit` for what is queued. After a timeout it is removed all the same.
    pub fn remove(self, limit: Duration) -> Result<()> {
        ManuallyDrop::new(self).end(limit)
    }

    fn end(&self, limit: Duration) -> Result<()> {
        // SAFETY: a stale handle is harmless.
        done(unsafe { sys::curfew_sink_remove(self.0, to_ns(limit)) })
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        let _ = self.end(TIME_TO_DRAIN);
    }
}

/// A [`Sink`] that keeps its events.
#[derive(Debug)]
#[must_use = "the sink is removed when this is dropped"]
pub struct Collector(Sink);

impl Collector {
    /// Takes the oldest event.
    pub fn take(&self) -> Option<Event> {
        let mut event = sized!(curfew_event {});
        // SAFETY: the event has its size.
        (unsafe { sys::curfew_sink_take(self.0 .0, &mut event) } == 1).then_some(Event(event))
    }
}

impl Deref for Collector {
    type Target = Sink;

    fn deref(&self) -> &Sink {
        &self.0
    }
}
