use crate::deadline::to_positive_ns;
use crate::error::done;
use crate::{sys, Result};
use std::cell::Cell;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

/// The code of work that returned an error. It is no `errno`, so the library's own stand out.
pub(super) const FAILED: i32 = -1_000_001;
/// The same, where trying again is pointless: the work gave up, or panicked.
pub(super) const FAILED_FOR_GOOD: i32 = -1_000_002;
/// Those two, for an error that a breaker isn't to count.
pub(super) const EXCUSED: i32 = -1_000_003;
pub(super) const EXCUSED_FOR_GOOD: i32 = -1_000_004;

/// One run of the work.
#[derive(Debug)]
pub struct Attempt {
    pub(super) raw: *mut sys::curfew_attempt,
    gave_up: Cell<bool>,
    excused: Cell<bool>,
}

impl Attempt {
    pub(super) fn new(raw: *mut sys::curfew_attempt) -> Attempt {
        Attempt { raw, gave_up: false.into(), excused: false.into() }
    }

    /// The code for C, once the work has returned an error.
    pub(super) fn failure(&self) -> i32 {
        if let Err(stop) = crate::check() {
            if self.gave_up.get() {
                // SAFETY: the attempt is valid until the work's code has been returned.
                unsafe { (*self.raw).retry_after = -1 };
            }
            return -stop.errno();
        }
        match (self.gave_up.get(), self.excused.get()) {
            (false, false) => FAILED,
            (true, false) => FAILED_FOR_GOOD,
            (false, true) => EXCUSED,
            (true, true) => EXCUSED_FOR_GOOD,
        }
    }

    /// From 1. It counts the attempts of the nearest retry or hedge around the work.
    pub fn number(&self) -> u64 {
        // SAFETY: the work can reach this only while the attempt is valid.
        unsafe { (*self.raw).number as u64 }
    }

    /// If this attempt fails, waits this long before the next, as a server may ask.
    pub fn retry_after(&self, wait: Duration) {
        // SAFETY: as above.
        unsafe { (*self.raw).retry_after = to_positive_ns(wait) }
    }

    /// If this attempt fails, there is no other.
    pub fn give_up(&self) {
        self.gave_up.set(true);
    }

    /// If this attempt fails, that isn't the dependency's fault, as with "not found": a
    /// [breaker](super::Policy::breaker) counts it as a success.
    pub fn excuse(&self) {
        self.excused.set(true);
    }

    /// Under [`Policy::closeable`](super::Policy::closeable), has `socket` shut down when the work
    /// is stopped. It may be closed at any time.
    pub fn watch_socket(&self, socket: impl AsFd) -> Result<()> {
        // SAFETY: as above; the library takes a duplicate of the fd.
        done(unsafe { sys::curfew_attempt_watch_socket(self.raw, socket.as_fd().as_raw_fd()) })
    }
}
