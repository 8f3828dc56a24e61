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

/// One run of the work.
#[derive(Debug)]
pub struct Attempt {
    pub(super) raw: *mut sys::curfew_attempt,
    pub(super) failure: Cell<i32>,
}

impl Attempt {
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
        self.failure.set(FAILED_FOR_GOOD);
    }

    /// Under [`Policy::closeable`](super::Policy::closeable), has `socket` shut down when the work
    /// is stopped. It may be closed at any time.
    pub fn watch_socket(&self, socket: impl AsFd) -> Result<()> {
        // SAFETY: as above; the library takes a duplicate of the fd.
        done(unsafe { sys::curfew_attempt_watch_socket(self.raw, socket.as_fd().as_raw_fd()) })
    }
}
