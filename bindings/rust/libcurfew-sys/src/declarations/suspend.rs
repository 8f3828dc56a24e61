// Written by bindings/rust/declarations.py from <curfew/suspend.h>. Don't edit.

pub const CURFEW_EXPIRED: libc::c_int = 0;
pub const CURFEW_WOKEN: libc::c_int = 1;

pub type curfew_waker = i64;

#[repr(C)]
pub struct curfew_fiber {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_fiber_opts {
    pub size: usize,
    pub resume: Option<unsafe extern "C" fn(*mut libc::c_void)>,
    pub r#yield: Option<unsafe extern "C" fn(*mut libc::c_void)>,
    pub arg: *mut libc::c_void,
    pub r#loop: *mut crate::curfew_loop,
}

extern "C" {
    pub fn curfew_prepare() -> crate::curfew_waker;
    pub fn curfew_suspend(
        waker: crate::curfew_waker,
        deadline: crate::curfew_deadline,
    ) -> libc::c_int;
    pub fn curfew_resolve(waker: crate::curfew_waker) -> libc::c_int;
    pub fn curfew_fiber_new(
        opts: *const crate::curfew_fiber_opts,
        out: *mut *mut crate::curfew_fiber,
    ) -> libc::c_int;
    pub fn curfew_fiber_switch(fiber: *mut crate::curfew_fiber) -> libc::c_int;
    pub fn curfew_fiber_free(fiber: *mut crate::curfew_fiber) -> libc::c_int;
}
