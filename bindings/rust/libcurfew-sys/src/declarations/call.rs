// Written by bindings/rust/declarations.py from <curfew/call.h>. Don't edit.

pub const CURFEW_RESULT_LATE: libc::c_int = 1;
pub const CURFEW_RESULT_FALLBACK: libc::c_int = 2;
pub const CURFEW_RESULT_INHERITED: libc::c_int = 4;
pub const CURFEW_RESULT_ABANDONED: libc::c_int = 8;
pub const CURFEW_RESULT_COPIED: libc::c_int = 16;
pub const CURFEW_REFUSAL_NONE: libc::c_int = 0;
pub const CURFEW_REFUSAL_STOPPED: libc::c_int = 1;
pub const CURFEW_REFUSAL_NO_THREAD: libc::c_int = 2;
pub const CURFEW_REFUSAL_BREAKER_OPEN: libc::c_int = 3;
pub const CURFEW_REFUSAL_BULKHEAD_FULL: libc::c_int = 4;
pub const CURFEW_RETRY_NONE: libc::c_int = 0;
pub const CURFEW_RETRY_EXHAUSTED: libc::c_int = 1;
pub const CURFEW_RETRY_NO_TIME: libc::c_int = 2;
pub const CURFEW_RETRY_THROTTLED: libc::c_int = 3;
pub const CURFEW_RETRY_NOT_RETRYABLE: libc::c_int = 4;
pub const CURFEW_RETRY_CANCELLED: libc::c_int = 5;
pub const CURFEW_KEEP_TIMEOUT: libc::c_int = 0;
pub const CURFEW_USE_FALLBACK: libc::c_int = 1;
pub const CURFEW_CALL_STRICT: libc::c_int = 1;
pub const CURFEW_CALL_STATIC_ARG: libc::c_int = 2;

#[repr(C)]
pub struct curfew_policy {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_attempt {
    pub size: usize,
    pub number: i64,
    pub value: *mut libc::c_void,
    pub length: usize,
    pub retry_after: crate::curfew_duration,
}

pub type curfew_work_fn =
    Option<unsafe extern "C" fn(*mut libc::c_void, *mut crate::curfew_attempt) -> libc::c_int>;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_result {
    pub size: usize,
    pub outcome: i32,
    pub code: i32,
    pub reason: i32,
    pub flags: u32,
    pub attempts: i32,
    pub signal: i32,
    pub value: *mut libc::c_void,
    pub length: usize,
    pub budget: crate::curfew_duration,
    pub elapsed: crate::curfew_duration,
    pub strategy: *const libc::c_char,
    pub key: *const libc::c_char,
    pub why: *const libc::c_char,
    pub refusal: i32,
    pub retry_end: i32,
}

#[repr(C)]
pub struct curfew_abandoned {
    _opaque: [*mut u8; 0],
}

pub type curfew_timeout_fn = Option<
    unsafe extern "C" fn(
        *mut libc::c_void,
        *mut libc::c_void,
        *mut crate::curfew_result,
        *mut crate::curfew_abandoned,
    ) -> libc::c_int,
>;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_call_opts {
    pub size: usize,
    pub key: *const libc::c_char,
    pub parent: crate::curfew_token,
    pub flags: u64,
    pub arg_size: usize,
    pub release: Option<unsafe extern "C" fn(*mut libc::c_void)>,
    pub dispose: Option<unsafe extern "C" fn(*mut libc::c_void)>,
    pub closer: Option<unsafe extern "C" fn(*mut libc::c_void)>,
    pub on_timeout: crate::curfew_timeout_fn,
    pub context: *mut libc::c_void,
    pub watcher: Option<unsafe extern "C" fn(*mut libc::c_void, *const crate::curfew_result)>,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_abandoned_counts {
    pub size: usize,
    pub total: u64,
    pub running: u64,
}

extern "C" {
    pub fn curfew_refusal_name(refusal: libc::c_int) -> *const libc::c_char;
    pub fn curfew_retry_end_name(retry_end: libc::c_int) -> *const libc::c_char;
    pub fn curfew_call(
        policy: *const crate::curfew_policy,
        budget: crate::curfew_duration,
        r#fn: crate::curfew_work_fn,
        arg: *mut libc::c_void,
        opts: *const crate::curfew_call_opts,
        result: *mut crate::curfew_result,
    ) -> libc::c_int;
    pub fn curfew_attempt_watch_socket(
        attempt: *mut crate::curfew_attempt,
        fd: libc::c_int,
    ) -> libc::c_int;
    pub fn curfew_abandoned_watch(
        abandoned: *mut crate::curfew_abandoned,
        r#fn: Option<unsafe extern "C" fn(*mut libc::c_void, *const crate::curfew_result)>,
        context: *mut libc::c_void,
    ) -> libc::c_int;
    pub fn curfew_abandoned_count(out: *mut crate::curfew_abandoned_counts) -> libc::c_int;
}
