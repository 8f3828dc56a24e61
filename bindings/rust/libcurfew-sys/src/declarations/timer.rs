// Written by bindings/rust/declarations.py from <curfew/timer.h>. Don't edit.

pub const CURFEW_TIMERS_MAX: libc::c_int = 16777216;

pub type curfew_timer = i64;

#[repr(C)]
pub struct curfew_loop {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_timer_opts {
    pub size: usize,
    pub name: *const libc::c_char,
    pub period: crate::curfew_duration,
    pub slack: crate::curfew_duration,
}

extern "C" {
    pub fn curfew_timer_start(
        r#loop: *mut crate::curfew_loop,
        at: crate::curfew_deadline,
        r#fn: Option<unsafe extern "C" fn(*mut libc::c_void)>,
        arg: *mut libc::c_void,
    ) -> crate::curfew_timer;
    pub fn curfew_timer_start_with(
        r#loop: *mut crate::curfew_loop,
        at: crate::curfew_deadline,
        r#fn: Option<unsafe extern "C" fn(*mut libc::c_void)>,
        arg: *mut libc::c_void,
        opts: *const crate::curfew_timer_opts,
    ) -> crate::curfew_timer;
    pub fn curfew_timer_stop(timer: crate::curfew_timer) -> libc::c_int;
    pub fn curfew_timer_stop_wait(timer: crate::curfew_timer) -> libc::c_int;
    pub fn curfew_timer_move(timer: crate::curfew_timer, at: crate::curfew_deadline)
        -> libc::c_int;
    pub fn curfew_timer_missed(timer: crate::curfew_timer) -> i64;
    pub fn curfew_timer_current() -> crate::curfew_timer;
    pub fn curfew_loop_new(out: *mut *mut crate::curfew_loop) -> libc::c_int;
    pub fn curfew_loop_fd(r#loop: *const crate::curfew_loop) -> libc::c_int;
    pub fn curfew_loop_dispatch(r#loop: *mut crate::curfew_loop) -> libc::c_int;
    pub fn curfew_loop_free(r#loop: *mut crate::curfew_loop) -> libc::c_int;
}
