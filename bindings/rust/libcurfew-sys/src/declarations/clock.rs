// Written by bindings/rust/declarations.py from <curfew/clock.h>. Don't edit.

pub const CURFEW_CLOCK_AUTO: libc::c_int = 1;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_clock_opts {
    pub size: usize,
    pub flags: u64,
    pub wall: *const libc::timespec,
    pub wall_text: *const libc::c_char,
    pub watchdog: crate::curfew_duration,
    pub settle: crate::curfew_duration,
    pub on_stall: Option<unsafe extern "C" fn(*mut libc::c_void, *const libc::c_char)>,
    pub on_pending: Option<
        unsafe extern "C" fn(*mut libc::c_void, *const libc::c_char, crate::curfew_deadline),
    >,
    pub now: Option<unsafe extern "C" fn(*mut libc::c_void) -> crate::curfew_deadline>,
    pub arg: *mut libc::c_void,
}

extern "C" {
    pub fn curfew_clock_freeze(opts: *const crate::curfew_clock_opts) -> libc::c_int;
    pub fn curfew_clock_advance(duration: crate::curfew_duration) -> libc::c_int;
    pub fn curfew_clock_advance_to_next() -> libc::c_int;
    pub fn curfew_clock_next(out: *mut crate::curfew_deadline) -> libc::c_int;
    pub fn curfew_clock_await_blocked(threads: libc::c_int) -> libc::c_int;
    pub fn curfew_clock_expect(threads: libc::c_int) -> libc::c_int;
    pub fn curfew_clock_step_out() -> libc::c_int;
    pub fn curfew_clock_thaw() -> libc::c_int;
    pub fn curfew_clock_wall() -> libc::timespec;
    pub fn curfew_clock_problem(buffer: *mut libc::c_char, size: usize) -> libc::c_int;
}
