// Written by bindings/rust/declarations.py from <curfew/policy.h>. Don't edit.

pub const CURFEW_COOPERATIVE: &core::ffi::CStr = c"cooperative";
pub const CURFEW_WALK_AWAY: &core::ffi::CStr = c"walk_away";
pub const CURFEW_CLOSEABLE: &core::ffi::CStr = c"closeable";
pub const CURFEW_INTERRUPT: &core::ffi::CStr = c"interrupt";
pub const CURFEW_SUBPROCESS: &core::ffi::CStr = c"subprocess";
pub const CURFEW_AUTO_CHECK: &core::ffi::CStr = c"auto_check";
pub const CURFEW_UNSAFE: &core::ffi::CStr = c"unsafe";
pub const CURFEW_WALK_AWAY_THREADS: libc::c_int = 64;
pub const CURFEW_COMPOSER_THREADS: libc::c_int = 256;
pub const CURFEW_POLICY_DEPTH_MAX: libc::c_int = 64;
pub const CURFEW_POLICY_STRICT: libc::c_int = 1;
pub const CURFEW_POLICY_IDEMPOTENT: libc::c_int = 2;
pub const CURFEW_POLICY_INTERRUPT_CALLS: libc::c_int = 4;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_timeout_opts {
    pub size: usize,
    pub strategy: *const libc::c_char,
    pub inner: *const crate::curfew_policy,
    pub flags: u64,
    pub budget: Option<
        unsafe extern "C" fn(
            *mut libc::c_void,
            *const libc::c_char,
            *mut libc::c_void,
        ) -> crate::curfew_duration,
    >,
    pub on_timeout: crate::curfew_timeout_fn,
    pub context: *mut libc::c_void,
    pub release: Option<unsafe extern "C" fn(*mut libc::c_void)>,
    pub threads: u32,
    pub signal: i32,
    pub grace: crate::curfew_duration,
    pub cap: usize,
}

#[repr(C)]
pub struct curfew_work {
    _opaque: [*mut u8; 0],
}

pub type curfew_strategy_fn =
    Option<unsafe extern "C" fn(*mut libc::c_void, *mut crate::curfew_work) -> libc::c_int>;

extern "C" {
    pub fn curfew_policy_timeout(
        budget: crate::curfew_duration,
        opts: *const crate::curfew_timeout_opts,
        out: *mut *mut crate::curfew_policy,
    ) -> libc::c_int;
    pub fn curfew_policy_retain(policy: *const crate::curfew_policy) -> *mut crate::curfew_policy;
    pub fn curfew_policy_free(policy: *mut crate::curfew_policy);
    pub fn curfew_policy_set_default(policy: *const crate::curfew_policy);
    pub fn curfew_proceed(work: *mut crate::curfew_work) -> libc::c_int;
    pub fn curfew_strategy_register(
        name: *const libc::c_char,
        r#fn: crate::curfew_strategy_fn,
        context: *mut libc::c_void,
    ) -> libc::c_int;
    pub fn curfew_auto_check_point();
}
