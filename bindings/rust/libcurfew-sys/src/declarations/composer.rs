// Written by bindings/rust/declarations.py from <curfew/composer.h>. Don't edit.

pub const CURFEW_HEDGE_ATTEMPTS_MAX: libc::c_int = 16;
pub const CURFEW_BACKOFF_CONSTANT: libc::c_int = 0;
pub const CURFEW_BACKOFF_LINEAR: libc::c_int = 1;
pub const CURFEW_BACKOFF_EXPONENTIAL: libc::c_int = 2;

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
}
