use crate::error::checked;
use crate::ffi::{contain, copy_text, lock, sized};
use crate::{sys, Reason, Result, TokenRef};
use std::ffi::c_void;
use std::fmt;
use std::sync::{Arc, Mutex};

type Callback = Box<dyn FnOnce(Reason) + Send>;

struct Pending {
    token: TokenRef,
    callback: Mutex<Option<Callback>>,
}

/// A callback that is waiting for a stop. Dropping this removes it, and waits if it is running on
/// another thread.
#[must_use = "the callback is removed when this is dropped"]
pub struct Observer {
    raw: sys::curfew_observer,
    _pending: Arc<Pending>,
}

impl TokenRef {
    /// Has `callback` run once if this stops: on the cancelling thread, or after a timeout on the
    /// library's, where it must not block. If it has stopped already, that happens in this call.
    ///
    /// A panic in it becomes an `observer_failed` event.
    pub fn observe(self, callback: impl FnOnce(Reason) + Send + 'static) -> Result<Observer> {
        let pending =
            Arc::new(Pending { token: self, callback: Mutex::new(Some(Box::new(callback))) });
        let arg = Arc::as_ptr(&pending).cast_mut().cast();
        // SAFETY: the observer keeps `arg` alive until it has been removed.
        let raw = checked(unsafe { sys::curfew_observe(self.as_raw(), Some(on_stop), arg) })?;
        Ok(Observer { raw, _pending: pending })
    }
}

unsafe extern "C" fn on_stop(arg: *mut c_void, reason: i32) {
    let (token, callback) = {
        // SAFETY: only the callback itself can free this before we return, and it hasn't begun.
        let pending = unsafe { &*arg.cast::<Pending>() };
        (pending.token, lock(&pending.callback).take())
    };
    let (Some(callback), Some(why)) = (callback, Reason::from_raw(reason)) else { return };
    if contain(|| callback(why)).is_none() {
        let mut event = sized!(curfew_event {
            kind: sys::CURFEW_EVENT_OBSERVER_FAILED,
            outcome: sys::CURFEW_OUTCOME_ERROR,
            parent: token.as_raw(),
            reason,
        });
        copy_text(&mut event.detail, "it panicked");
        // SAFETY: the event has its size.
        unsafe { sys::curfew_event_emit(&event) };
    }
}

impl Drop for Observer {
    fn drop(&mut self) {
        // SAFETY: a stale handle is harmless.
        unsafe { sys::curfew_unobserve(self.raw) };
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Observer").field(&self.raw).finish()
    }
}
