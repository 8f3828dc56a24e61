use super::output::{collect, Failure, Output};
use crate::error::{checked, done};
use crate::{sys, Error, Result};
use std::os::fd::BorrowedFd;
use std::ptr;

/// A running tree. Dropping it ends the tree, as [`stop`](Child::stop) does.
///
/// A limit is enforced, and input and output move, only while a thread waits. Once a result has
/// been delivered, every method fails with `ESTALE`.
#[derive(Debug)]
#[must_use = "the tree is ended when this is dropped"]
pub struct Child(pub(super) sys::curfew_process);

impl Child {
    /// Waits under the calling thread's scope, and ends the tree if that stops.
    pub fn wait(&mut self) -> Result<Output, Failure> {
        // SAFETY: the result has its size.
        collect(|result| unsafe { sys::curfew_process_wait(self.0, result) })
    }

    /// Moves input and output along; `None` while the command runs.
    pub fn try_wait(&mut self) -> Result<Option<Output>, Failure> {
        // SAFETY: the result has its size.
        match collect(|result| unsafe { sys::curfew_process_try_wait(self.0, result) }) {
            Err(Failure { error: Error::Os(libc::EAGAIN), .. }) => Ok(None),
            other => other.map(Some),
        }
    }

    /// Ends the whole tree now: the signal, the grace period, `SIGKILL`. [`Output::reason`] is set
    /// if the command was still running.
    pub fn stop(&mut self) -> Result<Output, Failure> {
        // SAFETY: the result has its size.
        match collect(|result| unsafe { sys::curfew_process_stop(self.0, result) }) {
            Err(Failure { error: Error::Cancelled, output, .. }) => Ok(*output),
            other => other,
        }
    }

    /// Sends the command a signal. A reused pid is never hit.
    pub fn signal(&self, signal: i32) -> Result<()> {
        // SAFETY: the library checks the numbers.
        done(unsafe { sys::curfew_process_signal(self.0, signal, 0) })
    }

    /// Sends the whole tree a signal.
    pub fn signal_tree(&self, signal: i32) -> Result<()> {
        // SAFETY: the library checks the numbers.
        done(unsafe { sys::curfew_process_signal(self.0, signal, sys::CURFEW_SIGNAL_TREE as u32) })
    }

    /// The command's pid, for display.
    pub fn id(&self) -> Result<u32> {
        // SAFETY: a stale handle is harmless.
        checked(unsafe { sys::curfew_process_pid(self.0) }).map(|pid| pid as u32)
    }

    /// An fd that is readable when [`try_wait`](Child::try_wait) has work.
    pub fn fd(&self) -> Result<BorrowedFd<'_>> {
        // SAFETY: a stale handle is harmless.
        let fd = checked(unsafe { sys::curfew_process_fd(self.0) })?;
        // SAFETY: whatever closes it needs `&mut self`.
        Ok(unsafe { BorrowedFd::borrow_raw(fd) })
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // SAFETY: the result may be null, and a stale handle is harmless.
        unsafe { sys::curfew_process_stop(self.0, ptr::null_mut()) };
    }
}
