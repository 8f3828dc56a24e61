// Written by bindings/rust/declarations.py from <curfew/scope.h>. Don't edit.

pub const CURFEW_DEPTH_MAX: libc::c_int = 4096;
pub const CURFEW_SCOPE_SHIELD: libc::c_int = 1;
pub const CURFEW_SCOPE_INTERRUPT: libc::c_int = 2;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_scope_opts {
    pub size: usize,
    pub name: *const libc::c_char,
    pub parent: crate::curfew_token,
    pub idle: crate::curfew_duration,
    pub grace: crate::curfew_duration,
    pub flags: u64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_check_gate {
    pub attention: *const u32,
    pub alarm: *const u32,
}

extern "C" {
    pub fn curfew_enter(
        duration: crate::curfew_duration,
        opts: *const crate::curfew_scope_opts,
    ) -> crate::curfew_token;
    pub fn curfew_enter_at(
        deadline: crate::curfew_deadline,
        opts: *const crate::curfew_scope_opts,
    ) -> crate::curfew_token;
    pub fn curfew_leave(
        scope: crate::curfew_token,
        report: *mut crate::curfew_report,
    ) -> libc::c_int;
    pub fn curfew_scope_cleanup(scope: *const crate::curfew_token);
    pub fn curfew_current() -> crate::curfew_token;
    pub fn curfew_current_deadline() -> crate::curfew_deadline;
    pub fn curfew_current_idle() -> crate::curfew_duration;
    pub fn curfew_check_blocked(
        call: *const libc::c_char,
        idle_since: crate::curfew_deadline,
    ) -> libc::c_int;
    pub fn curfew_mark_cut_short();
    pub fn curfew_was_cut_short() -> libc::c_int;
    pub fn curfew_check_slow() -> libc::c_int;
    pub fn curfew_check_gate_address() -> *const crate::curfew_check_gate;
    pub fn curfew_check() -> libc::c_int;
    pub fn curfew_sleep(duration: crate::curfew_duration) -> libc::c_int;
    pub fn curfew_sleep_until(deadline: crate::curfew_deadline) -> libc::c_int;
}
