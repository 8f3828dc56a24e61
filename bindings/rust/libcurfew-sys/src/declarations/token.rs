// Written by bindings/rust/declarations.py from <curfew/token.h>. Don't edit.

pub const CURFEW_NAME_MAX: libc::c_int = 64;
pub const CURFEW_REASON_NONE: libc::c_int = 0;
pub const CURFEW_REASON_TIMEOUT: libc::c_int = 1;
pub const CURFEW_REASON_EXPLICIT: libc::c_int = 2;
pub const CURFEW_REASON_SIBLING_FAILED: libc::c_int = 3;
pub const CURFEW_REASON_NURSERY_EXITED: libc::c_int = 4;
pub const CURFEW_REASON_RESOURCE_EXHAUSTED: libc::c_int = 5;
pub const CURFEW_REASON_USER: libc::c_int = 256;
pub const CURFEW_REASON_MAX: libc::c_int = 65535;
pub const CURFEW_LIMIT_NONE: libc::c_int = 0;
pub const CURFEW_LIMIT_TOTAL: libc::c_int = 1;
pub const CURFEW_LIMIT_IDLE: libc::c_int = 2;
pub const CURFEW_LIMIT_GRACE: libc::c_int = 3;
pub const CURFEW_REPORT_CUT_SHORT: libc::c_int = 1;

pub type curfew_token = i64;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_report {
    pub size: usize,
    pub token: crate::curfew_token,
    pub reason: i32,
    pub limit: i32,
    pub budget: crate::curfew_duration,
    pub used: crate::curfew_duration,
    pub overrun: crate::curfew_duration,
    pub call: *const libc::c_char,
    pub name: [libc::c_char; 64],
    pub flags: u64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_token_opts {
    pub size: usize,
    pub name: *const libc::c_char,
    pub parents: *const crate::curfew_token,
    pub parent_count: usize,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_token_gate {
    pub word: *const u64,
    pub open: u64,
}

pub type curfew_observer = i64;

extern "C" {
    pub fn curfew_token_new(
        duration: crate::curfew_duration,
        opts: *const crate::curfew_token_opts,
    ) -> crate::curfew_token;
    pub fn curfew_token_new_at(
        deadline: crate::curfew_deadline,
        opts: *const crate::curfew_token_opts,
    ) -> crate::curfew_token;
    pub fn curfew_token_release(
        token: crate::curfew_token,
        report: *mut crate::curfew_report,
    ) -> libc::c_int;
    pub fn curfew_cancel(token: crate::curfew_token, reason: libc::c_int) -> libc::c_int;
    pub fn curfew_cancel_from_signal(
        token: crate::curfew_token,
        reason: libc::c_int,
    ) -> libc::c_int;
    pub fn curfew_token_check(token: crate::curfew_token) -> libc::c_int;
    pub fn curfew_token_reason(token: crate::curfew_token) -> libc::c_int;
    pub fn curfew_reason_name(reason: libc::c_int) -> *const libc::c_char;
    pub fn curfew_token_deadline(
        token: crate::curfew_token,
        out: *mut crate::curfew_deadline,
    ) -> libc::c_int;
    pub fn curfew_token_move(
        token: crate::curfew_token,
        deadline: crate::curfew_deadline,
    ) -> libc::c_int;
    pub fn curfew_token_fd(token: crate::curfew_token) -> libc::c_int;
    pub fn curfew_token_open_gate(
        token: crate::curfew_token,
        gate: *mut crate::curfew_token_gate,
    ) -> libc::c_int;
    pub fn curfew_observe(
        token: crate::curfew_token,
        r#fn: Option<unsafe extern "C" fn(*mut libc::c_void, libc::c_int)>,
        arg: *mut libc::c_void,
    ) -> crate::curfew_observer;
    pub fn curfew_unobserve(observer: crate::curfew_observer) -> libc::c_int;
}
