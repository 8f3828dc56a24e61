// Written by bindings/rust/declarations.py from <curfew/composer.h>. Don't edit.

pub const CURFEW_HEDGE_ATTEMPTS_MAX: libc::c_int = 16;
pub const CURFEW_BACKOFF_CONSTANT: libc::c_int = 0;
pub const CURFEW_BACKOFF_LINEAR: libc::c_int = 1;
pub const CURFEW_BACKOFF_EXPONENTIAL: libc::c_int = 2;
pub const CURFEW_BREAKER_CLOSED: libc::c_int = 0;
pub const CURFEW_BREAKER_OPEN: libc::c_int = 1;
pub const CURFEW_BREAKER_HALF_OPEN: libc::c_int = 2;

pub type curfew_retryable_fn =
    Option<unsafe extern "C" fn(*mut libc::c_void, *const crate::curfew_result) -> libc::c_int>;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_retry_opts {
    pub size: usize,
    pub inner: *const crate::curfew_policy,
    pub flags: u64,
    pub attempts: i32,
    pub backoff: i32,
    pub delay: crate::curfew_duration,
    pub max_delay: crate::curfew_duration,
    pub multiplier: f64,
    pub jitter: f64,
    pub throttle_tokens: f64,
    pub throttle_ratio: f64,
    pub retryable: crate::curfew_retryable_fn,
    pub context: *mut libc::c_void,
    pub release: Option<unsafe extern "C" fn(*mut libc::c_void)>,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_hedge_opts {
    pub size: usize,
    pub inner: *const crate::curfew_policy,
    pub flags: u64,
    pub attempts: i32,
    pub threads: u32,
    pub delay: crate::curfew_duration,
    pub quantile: f64,
    pub extra_load: f64,
    pub burst: f64,
    pub retryable: crate::curfew_retryable_fn,
    pub context: *mut libc::c_void,
    pub release: Option<unsafe extern "C" fn(*mut libc::c_void)>,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_two_phase_opts {
    pub size: usize,
    pub soft: *const crate::curfew_policy,
    pub hard: *const crate::curfew_policy,
    pub flags: u64,
    pub grace: crate::curfew_duration,
    pub hard_budget: crate::curfew_duration,
    pub threads: u64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_adaptive_opts {
    pub size: usize,
    pub inner: *const crate::curfew_policy,
    pub flags: u64,
    pub multiplier: f64,
    pub floor: crate::curfew_duration,
    pub ceiling: crate::curfew_duration,
    pub quantile: f64,
    pub weight: f64,
    pub window: u64,
    pub estimate: Option<
        unsafe extern "C" fn(*mut libc::c_void, *const libc::c_char) -> crate::curfew_duration,
    >,
    pub record: Option<
        unsafe extern "C" fn(*mut libc::c_void, *const libc::c_char, crate::curfew_duration),
    >,
    pub context: *mut libc::c_void,
    pub release: Option<unsafe extern "C" fn(*mut libc::c_void)>,
    pub min_samples: u64,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_breaker_opts {
    pub size: usize,
    pub inner: *const crate::curfew_policy,
    pub failure_ratio: f64,
    pub timeout_ratio: f64,
    pub window: crate::curfew_duration,
    pub open_for: crate::curfew_duration,
    pub min_calls: u32,
    pub probes: u32,
    pub is_failure:
        Option<unsafe extern "C" fn(*mut libc::c_void, *const crate::curfew_result) -> libc::c_int>,
    pub on_change: Option<unsafe extern "C" fn(*mut libc::c_void, libc::c_int, libc::c_int)>,
    pub context: *mut libc::c_void,
    pub release: Option<unsafe extern "C" fn(*mut libc::c_void)>,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_breaker_counts {
    pub size: usize,
    pub state: i64,
    pub calls: u64,
    pub failures: u64,
    pub timeouts: u64,
    pub refused: u64,
    pub open_for: crate::curfew_duration,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_bulkhead_opts {
    pub size: usize,
    pub inner: *const crate::curfew_policy,
    pub queue: u64,
    pub max_wait: crate::curfew_duration,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_bulkhead_counts {
    pub size: usize,
    pub running: u64,
    pub queued: u64,
    pub refused: u64,
}

extern "C" {
    pub fn curfew_policy_retry(
        opts: *const crate::curfew_retry_opts,
        out: *mut *mut crate::curfew_policy,
    ) -> libc::c_int;
    pub fn curfew_policy_hedged(
        opts: *const crate::curfew_hedge_opts,
        out: *mut *mut crate::curfew_policy,
    ) -> libc::c_int;
    pub fn curfew_policy_two_phase(
        soft_budget: crate::curfew_duration,
        opts: *const crate::curfew_two_phase_opts,
        out: *mut *mut crate::curfew_policy,
    ) -> libc::c_int;
    pub fn curfew_policy_adaptive(
        opts: *const crate::curfew_adaptive_opts,
        out: *mut *mut crate::curfew_policy,
    ) -> libc::c_int;
    pub fn curfew_adaptive_budget(
        policy: *const crate::curfew_policy,
        key: *const libc::c_char,
    ) -> crate::curfew_duration;
    pub fn curfew_policy_breaker(
        opts: *const crate::curfew_breaker_opts,
        out: *mut *mut crate::curfew_policy,
    ) -> libc::c_int;
    pub fn curfew_breaker_count(
        policy: *const crate::curfew_policy,
        out: *mut crate::curfew_breaker_counts,
    ) -> libc::c_int;
    pub fn curfew_policy_bulkhead(
        places: u32,
        opts: *const crate::curfew_bulkhead_opts,
        out: *mut *mut crate::curfew_policy,
    ) -> libc::c_int;
    pub fn curfew_bulkhead_count(
        policy: *const crate::curfew_policy,
        out: *mut crate::curfew_bulkhead_counts,
    ) -> libc::c_int;
}
