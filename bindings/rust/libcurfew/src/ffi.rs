//! What every call into C needs: sized structs, strings, and a wall against unwinding.

use crate::{sys, Error, Result};
use std::borrow::Cow;
use std::ffi::{c_char, c_void, CStr, CString};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::{mem, slice};

/// Options or a report with `size` set, the given fields, and zero in the rest.
macro_rules! sized {
    ($name:ident { $($field:ident $(: $value:expr)?),* $(,)? }) => {{
        #[allow(clippy::needless_update)] // the headers may gain fields
        let filled = $crate::sys::$name {
            size: std::mem::size_of::<$crate::sys::$name>(),
            $($field $(: $value)?,)*
            // SAFETY: libcurfew's structs hold only numbers, pointers and optional functions.
            ..unsafe { std::mem::zeroed() }
        };
        filled
    }};
}
pub(crate) use sized;

/// A name with its NUL, cut to what the library keeps. It needs no allocation.
#[derive(Clone, Copy)]
pub(crate) struct Name([c_char; sys::CURFEW_NAME_MAX as usize]);

impl Name {
    pub(crate) const EMPTY: Name = Name([0; sys::CURFEW_NAME_MAX as usize]);

    pub(crate) fn new(text: &str) -> Name {
        let mut name = Name::EMPTY;
        copy_text(&mut name.0, text);
        name
    }

    pub(crate) fn as_ptr(&self) -> *const c_char {
        self.0.as_ptr()
    }
}

impl Default for Name {
    fn default() -> Name {
        Name::EMPTY
    }
}

impl std::fmt::Debug for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        text_in(&self.0).fmt(f)
    }
}

/// Copies as many whole characters as fit before the last byte of a zeroed array.
pub(crate) fn copy_text(array: &mut [c_char], text: &str) {
    let mut length = text.len().min(array.len() - 1);
    while !text.is_char_boundary(length) {
        length -= 1;
    }
    for (to, from) in array.iter_mut().zip(&text.as_bytes()[..length]) {
        *to = *from as c_char;
    }
}

/// The text before the first NUL.
pub(crate) fn text_in(array: &[c_char]) -> Cow<'_, str> {
    let length = array.iter().position(|&byte| byte == 0).unwrap_or(array.len());
    // SAFETY: c_char and u8 have the same layout, and `length` is within the array.
    String::from_utf8_lossy(unsafe { slice::from_raw_parts(array.as_ptr().cast(), length) })
}

/// # Safety
/// `text` is null, or a C string that is never freed.
pub(crate) unsafe fn static_text(text: *const c_char) -> &'static str {
    if text.is_null() {
        return "";
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(text) }.to_str().unwrap_or("")
}

/// Text that must reach C whole, so a NUL inside it is an error.
pub(crate) fn c_string(text: impl Into<Vec<u8>>) -> Result<CString> {
    CString::new(text).map_err(|_| Error::Os(libc::EINVAL))
}

/// Runs user code for a callback that has nobody to hand a panic to. `None` if it panicked.
pub(crate) fn contain<T>(callback: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(callback))
        .map_err(|payload| {
            // Dropping the payload is user code too.
            if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
                mem::forget(second);
            }
        })
        .ok()
}

/// A `release` or `dispose` callback.
///
/// # Safety
/// `boxed` came from `Box::<T>::into_raw`, and isn't used again.
pub(crate) unsafe extern "C" fn drop_box<T>(boxed: *mut c_void) {
    // SAFETY: the caller's promise.
    contain(|| drop(unsafe { Box::from_raw(boxed.cast::<T>()) }));
}

/// Locks, even after a panic: nothing that this crate guards can be left half changed.
pub(crate) fn lock<T: ?Sized>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
