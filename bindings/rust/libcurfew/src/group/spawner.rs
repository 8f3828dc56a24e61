use super::Options;
use crate::error::done;
use crate::ffi::{contain, drop_box, sized};
use crate::{sys, Result};
use std::ffi::c_void;
use std::ptr;

/// Starts tasks that obey no caller's scope, and that nobody waits for. They carry on when it is
/// dropped, and are cancelled when the process exits.
#[derive(Debug)]
pub struct Spawner(*mut sys::curfew_spawner);

// SAFETY: any thread may use a spawner.
unsafe impl Send for Spawner {}
// SAFETY: likewise.
unsafe impl Sync for Spawner {}

impl Options {
    /// Makes a spawner. By default it runs 64 tasks at once.
    pub fn spawner(&self) -> Result<Spawner> {
        let Options { ref name, parent, limit, .. } = *self;
        let options = sized!(curfew_spawner_opts { name: name.as_ptr(), parent, limit });
        let mut raw = ptr::null_mut();
        // SAFETY: both pointers are valid for the call.
        done(unsafe { sys::curfew_spawner_new(&options, &mut raw) }).map(|()| Spawner(raw))
    }
}

impl Spawner {
    /// Adds a task, without waiting. It is dropped, with an error, if the queue is full or the
    /// parent has stopped.
    pub fn spawn<F: FnOnce() + Send + 'static>(&self, task: F) -> Result<()> {
        unsafe extern "C" fn run<F: FnOnce()>(task: *mut c_void) -> i32 {
            // SAFETY: the task isn't released until this has returned.
            let task = unsafe { (*task.cast::<Option<F>>()).take() };
            task.and_then(contain).map_or(-libc::ENOTRECOVERABLE, |()| 0)
        }
        let arg = Box::into_raw(Box::new(Some(task))).cast();
        // SAFETY: the spawner is alive or null, and releases `arg` exactly once.
        done(unsafe { sys::curfew_spawn(self.0, Some(run::<F>), arg, Some(drop_box::<Option<F>>)) })
    }
}

impl Drop for Spawner {
    fn drop(&mut self) {
        // SAFETY: it isn't used again, and null is allowed.
        unsafe { sys::curfew_spawner_free(self.0) }
    }
}

/// Adds a task to the process's own [`Spawner`].
pub fn spawn(task: impl FnOnce() + Send + 'static) -> Result<()> {
    Spawner(ptr::null_mut()).spawn(task)
}
