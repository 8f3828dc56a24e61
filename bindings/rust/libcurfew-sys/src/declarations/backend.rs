// Written by bindings/rust/declarations.py from <curfew/backend.h>. Don't edit.

pub const CURFEW_BACKEND_URING: libc::c_int = 1;
pub const CURFEW_BACKEND_TIMERFD: libc::c_int = 2;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_backend_report {
    pub size: usize,
    pub backend: i32,
    pub error: i32,
    pub name: *const libc::c_char,
    pub why: *const libc::c_char,
}

extern "C" {
    pub fn curfew_backend(report: *mut crate::curfew_backend_report) -> libc::c_int;
}
