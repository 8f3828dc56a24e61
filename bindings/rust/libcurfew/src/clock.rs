//! Virtual time, for tests: hours of timeouts in milliseconds, in their true order.
//!
//! It applies to everything in libcurfew, on every thread, but not to [`std::time`]. Since cargo
//! runs a file's tests side by side, give these a file of their own, and a mutex if there are several.
//!
//! ```
//! use libcurfew::{clock, Deadline, Error};
//! use std::time::Duration;
//!
//! let hour = Duration::from_secs(3600);
//! let _frozen = clock::Options::new().automatic().freeze()?;
//! let start = Deadline::now();
//! assert_eq!(libcurfew::timeout(hour, || libcurfew::sleep(2 * hour)), Err(Error::TimedOut));
//! assert_eq!(Deadline::now() - start, hour);
//! # Ok::<(), std::io::Error>(())
//! ```

use crate::deadline::{to_ns, to_positive_ns, to_timespec};
use crate::error::done;
use crate::ffi::{lock, sized, text_in};
use crate::{sys, Deadline, Error};
use std::ffi::{c_char, c_void, CStr};
use std::mem::{self, ManuallyDrop};
use std::sync::Mutex;
use std::time::{Duration, SystemTime};
use std::{io, ptr};

/// Stops time, until the guard is dropped. It then moves only by [`Frozen::advance`].
pub fn freeze() -> io::Result<Frozen> {
    Options::new().freeze()
}

/// The wall clock that goes with [`Deadline::now`].
pub fn wall() -> SystemTime {
    // SAFETY: it takes no arguments.
    let now = unsafe { sys::curfew_clock_wall() };
    SystemTime::UNIX_EPOCH + Duration::new(now.tv_sec.max(0) as u64, now.tv_nsec as u32)
}

/// Call this before blocking outside libcurfew, as in `JoinHandle::join`: time doesn't wait for
/// the calling thread until its next wait in libcurfew. On the real clock it does nothing.
pub fn step_out() {
    // SAFETY: it takes no arguments.
    unsafe { sys::curfew_clock_step_out() };
}

/// How to freeze the clock.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    flags: u64,
    wall: Option<SystemTime>,
    watchdog: i64,
    settle: i64,
}

impl Options {
    /// Manual mode, from the present time.
    pub fn new() -> Options {
        Options::default()
    }

    /// Time jumps to the next timer whenever every thread that takes part is blocked in libcurfew.
    pub fn automatic(self) -> Self {
        Options { flags: sys::CURFEW_CLOCK_AUTO as u64, ..self }
    }

    /// Where the wall clock starts.
    pub fn wall(self, time: SystemTime) -> Self {
        Options { wall: Some(time), ..self }
    }

    /// How much real time may pass with time unable to move: 5 s by default.
    pub fn watchdog(self, limit: Duration) -> Self {
        Options { watchdog: to_positive_ns(limit), ..self }
    }

    /// In automatic mode, the real time to allow a peer outside the process before each jump.
    pub fn settle(self, time: Duration) -> Self {
        Options { settle: to_ns(time), ..self }
    }

    /// Stops time. It fails if the clock is frozen already.
    pub fn freeze(&self) -> io::Result<Frozen> {
        let wall = self.wall.map(to_timespec);
        let options = sized!(curfew_clock_opts {
            flags: self.flags,
            wall: wall.as_ref().map_or(ptr::null(), ptr::from_ref),
            watchdog: self.watchdog,
            settle: self.settle,
            on_pending: Some(note_pending),
        });
        // SAFETY: the options and the wall time outlive the call.
        explained(unsafe { sys::curfew_clock_freeze(&options) }).map(|()| Frozen(()))
    }
}

/// A timer or wait whose time hadn't come when the clock was thawed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    /// Its name, or that of its scope or call.
    pub name: String,
    /// When it was due.
    pub at: Deadline,
}

static PENDING: Mutex<Vec<Pending>> = Mutex::new(Vec::new());

unsafe extern "C" fn note_pending(_: *mut c_void, name: *const c_char, at: sys::curfew_deadline) {
    // SAFETY: the name is a C string for the length of the call.
    let name = unsafe { CStr::from_ptr(name) }.to_string_lossy().into_owned();
    lock(&PENDING).push(Pending { name, at: Deadline::from_raw(at) });
}

/// The frozen clock. Dropping it goes back to the real one.
#[derive(Debug)]
#[must_use = "the clock thaws when this is dropped"]
pub struct Frozen(());

impl Frozen {
    /// Moves time on, running each timer and waking each wait at its own deadline, in order.
    pub fn advance(&self, duration: Duration) -> io::Result<()> {
        // SAFETY: any duration is valid.
        explained(unsafe { sys::curfew_clock_advance(to_ns(duration)) })
    }

    /// Moves time exactly as far as the next timer or wait. False if there is none.
    pub fn advance_to_next(&self) -> io::Result<bool> {
        // SAFETY: it takes no arguments.
        match unsafe { sys::curfew_clock_advance_to_next() } {
            code if code == -libc::ENOENT => Ok(false),
            code => explained(code).map(|()| true),
        }
    }

    /// When the next timer or wait falls due.
    pub fn next(&self) -> Option<Deadline> {
        // SAFETY: `out` is valid for the call.
        Deadline::filled_by(|out| unsafe { sys::curfew_clock_next(out) }).ok()
    }

    /// Waits until at least this many threads are blocked in libcurfew.
    pub fn await_blocked(&self, threads: u16) -> io::Result<()> {
        // SAFETY: any count is valid.
        explained(unsafe { sys::curfew_clock_await_blocked(threads.into()) })
    }

    /// Makes time stand still until this many new threads have reached their first wait.
    pub fn expect(&self, threads: u16) -> io::Result<()> {
        // SAFETY: any count is valid.
        explained(unsafe { sys::curfew_clock_expect(threads.into()) })
    }

    /// Goes back to the real clock, and lists what was still pending. Those timers never run, and
    /// those waits are cancelled.
    pub fn thaw(self) -> io::Result<Vec<Pending>> {
        ManuallyDrop::new(self).end()
    }

    fn end(&self) -> io::Result<Vec<Pending>> {
        // SAFETY: it takes no arguments.
        done(unsafe { sys::curfew_clock_thaw() })?;
        Ok(mem::take(&mut lock(&PENDING)))
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        let _ = self.end();
    }
}

/// Adds the library's account of what is in the way.
fn explained(code: i32) -> io::Result<()> {
    let Err(error) = done(code) else { return Ok(()) };
    let mut buffer = [0; 1024];
    // SAFETY: the size is the buffer's.
    unsafe { sys::curfew_clock_problem(buffer.as_mut_ptr(), buffer.len()) };
    let problem = text_in(&buffer);
    let why = match error {
        Error::Os(libc::EALREADY) => "the clock is frozen already",
        Error::Os(libc::EDEADLK | libc::EINVAL) if !problem.is_empty() => &problem,
        _ => return Err(error.into()),
    };
    Err(io::Error::new(io::Error::from(error).kind(), why))
}
