//! Timers, on the library's own thread or inside any event loop.
//!
//! They never fire early. A callback holds up the others of its loop, so a libcurfew call that
//! would wait there fails with `EDEADLK`.
//!
//! ```
//! use libcurfew::timer::Timer;
//! use std::time::Duration;
//!
//! let (sender, fired) = std::sync::mpsc::channel();
//! let _timer = Timer::once(Duration::from_millis(5), move || sender.send("now").unwrap())?;
//! assert_eq!(fired.recv(), Ok("now"));
//! # Ok::<(), libcurfew::Error>(())
//! ```

use crate::deadline::{to_ns, to_positive_ns};
use crate::error::{checked, done};
use crate::ffi::{contain, lock, sized, Name};
use crate::{sys, Deadline, Result};
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, ptr, thread};

type Callback = Mutex<Box<dyn FnMut() + Send>>;

/// A pending timer. Dropping it stops it, and waits for a callback that is running elsewhere.
#[must_use = "the timer stops when this is dropped"]
pub struct Timer {
    raw: sys::curfew_timer,
    callback: Arc<Callback>,
}

impl Timer {
    /// Has `callback` run on the library's thread, at a deadline or after a duration.
    pub fn once(
        at: impl Into<Deadline>,
        callback: impl FnOnce() + Send + 'static,
    ) -> Result<Timer> {
        Timer::builder().once(at, callback)
    }

    /// Has `callback` run on the library's thread at every multiple of `period` from now, until it
    /// is stopped or panics.
    pub fn every(period: Duration, callback: impl FnMut() + Send + 'static) -> Result<Timer> {
        Timer::builder().every(period, callback)
    }

    /// For a timer with a name, slack or a loop.
    pub fn builder() -> TimerBuilder<'static> {
        TimerBuilder::default()
    }

    /// Stops it without waiting. True if the callback isn't running and hadn't run for the last time.
    pub fn stop(&self) -> bool {
        // SAFETY: a stale handle is harmless.
        unsafe { sys::curfew_timer_stop(self.raw) == 0 }
    }

    /// Changes when it next fires. False if it is too late for that.
    pub fn move_to(&self, at: impl Into<Deadline>) -> bool {
        // SAFETY: a stale handle is harmless.
        unsafe { sys::curfew_timer_move(self.raw, at.into().as_raw()) == 0 }
    }

    /// How many ticks it has skipped because the next had overtaken them.
    pub fn missed(&self) -> Result<u64> {
        // SAFETY: a stale handle is harmless.
        checked(unsafe { sys::curfew_timer_missed(self.raw) }).map(|count| count as u64)
    }
}

unsafe extern "C" fn fire(arg: *mut c_void) {
    let arg = arg.cast_const().cast::<Callback>();
    // SAFETY: the Timer keeps its reference at least until the callback begins. This one is for a
    // callback that drops its own Timer.
    let callback = unsafe {
        Arc::increment_strong_count(arg);
        Arc::from_raw(arg)
    };
    if contain(|| lock(&callback)()).is_none() {
        // SAFETY: a timer may stop itself.
        unsafe { sys::curfew_timer_stop(sys::curfew_timer_current()) };
    }
    contain(|| drop(callback));
}

impl Drop for Timer {
    fn drop(&mut self) {
        let raw = self.raw;
        // SAFETY: a stale handle is harmless.
        let stop_and_wait = move || unsafe { sys::curfew_timer_stop_wait(raw) };
        // SAFETY: it takes no arguments.
        if stop_and_wait() == -libc::EDEADLK && unsafe { sys::curfew_timer_current() } != raw {
            // A callback can't wait for another loop's, which may only just be starting. If no
            // thread can do so either, the closure is leaked.
            let callback = ManuallyDrop::new(Arc::clone(&self.callback));
            let _ = thread::Builder::new().spawn(move || {
                stop_and_wait();
                drop(ManuallyDrop::into_inner(callback));
            });
        }
    }
}

impl fmt::Debug for Timer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Timer").field(&self.raw).finish()
    }
}

/// The options of a [`Timer`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TimerBuilder<'a> {
    name: Name,
    slack: i64,
    on: Option<&'a Loop>,
}

impl TimerBuilder<'_> {
    /// Names it, for a frozen clock's list of what was pending.
    pub fn name(self, name: &str) -> Self {
        TimerBuilder { name: Name::new(name), ..self }
    }

    /// Lets it fire up to this much later, so that timers can share a wake-up.
    pub fn slack(self, slack: Duration) -> Self {
        TimerBuilder { slack: to_ns(slack), ..self }
    }

    /// Has `timers` run the callback, in place of the library's thread.
    pub fn on(self, timers: &Loop) -> TimerBuilder<'_> {
        TimerBuilder { name: self.name, slack: self.slack, on: Some(timers) }
    }

    /// As [`Timer::once`].
    pub fn once(
        &self,
        at: impl Into<Deadline>,
        callback: impl FnOnce() + Send + 'static,
    ) -> Result<Timer> {
        let mut callback = Some(callback);
        let at_most_once = move || callback.take().map_or((), |callback| callback());
        self.start(at.into(), 0, Box::new(at_most_once))
    }

    /// As [`Timer::every`].
    pub fn every(
        &self,
        period: Duration,
        callback: impl FnMut() + Send + 'static,
    ) -> Result<Timer> {
        self.start(period.into(), to_positive_ns(period), Box::new(callback))
    }

    fn start(&self, at: Deadline, period: i64, callback: Box<dyn FnMut() + Send>) -> Result<Timer> {
        let callback = Arc::new(Mutex::new(callback));
        let arg = Arc::as_ptr(&callback).cast_mut().cast();
        let options =
            sized!(curfew_timer_opts { name: self.name.as_ptr(), period, slack: self.slack });
        let on = self.on.map_or(ptr::null_mut(), |timers| timers.0);
        // SAFETY: the loop and the options outlive the call, and the Timer keeps `arg` alive.
        let raw =
            unsafe { sys::curfew_timer_start_with(on, at.as_raw(), Some(fire), arg, &options) };
        checked(raw).map(|raw| Timer { raw, callback })
    }
}

/// A set of timers that your own event loop drives: call [`dispatch`](Loop::dispatch) when
/// its fd is readable. Dropping it stops them.
#[derive(Debug)]
pub struct Loop(*mut sys::curfew_loop);

// SAFETY: any thread may use a loop, and its callbacks are Send.
unsafe impl Send for Loop {}
// SAFETY: likewise; a second dispatch at once is refused.
unsafe impl Sync for Loop {}

impl Loop {
    /// Makes a loop, which starts no thread.
    pub fn new() -> Result<Loop> {
        let mut raw = ptr::null_mut();
        // SAFETY: the pointer is valid for the call.
        done(unsafe { sys::curfew_loop_new(&mut raw) }).map(|()| Loop(raw))
    }

    /// Runs the callbacks that are due, without waiting, and returns how many there were.
    pub fn dispatch(&self) -> Result<usize> {
        // SAFETY: the loop is alive.
        checked(unsafe { sys::curfew_loop_dispatch(self.0) }).map(|count| count as usize)
    }
}

impl AsFd for Loop {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the fd is open for as long as the loop is alive.
        unsafe { BorrowedFd::borrow_raw(sys::curfew_loop_fd(self.0)) }
    }
}

impl Drop for Loop {
    fn drop(&mut self) {
        // SAFETY: it isn't used again. One that a frozen clock is dispatching is refused, and leaks.
        unsafe { sys::curfew_loop_free(self.0) };
    }
}
