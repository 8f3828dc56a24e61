// Written by bindings/rust/declarations.py from <curfew/strand.h>. Don't edit.

pub const CURFEW_STRAND_CALLS_FN: libc::c_int = 1;
pub const CURFEW_STRAND_BLOCKS: libc::c_int = 2;
pub const CURFEW_STEP_DONE: libc::c_int = 0;
pub const CURFEW_STEP_ATTEMPT: libc::c_int = 1;
pub const CURFEW_STEP_WAIT: libc::c_int = 2;

#[repr(C)]
pub struct curfew_strand {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_strand_opts {
    pub size: usize,
    pub schedule: Option<unsafe extern "C" fn(*mut libc::c_void, *mut crate::curfew_strand)>,
    pub context: *mut libc::c_void,
    pub flags: u64,
    pub idle: crate::curfew_duration,
}

extern "C" {
    pub fn curfew_strand_new(
        policy: *const crate::curfew_policy,
        budget: crate::curfew_duration,
        r#fn: crate::curfew_work_fn,
        arg: *mut libc::c_void,
        call_opts: *const crate::curfew_call_opts,
        opts: *const crate::curfew_strand_opts,
        out: *mut *mut crate::curfew_strand,
    ) -> libc::c_int;
    pub fn curfew_strand_step(
        strand: *mut crate::curfew_strand,
        code: libc::c_int,
        result: *mut crate::curfew_result,
    ) -> libc::c_int;
    pub fn curfew_strand_attempt(
        strand: *mut crate::curfew_strand,
        scope: *mut crate::curfew_token,
    ) -> *mut crate::curfew_attempt;
    pub fn curfew_strand_free(strand: *mut crate::curfew_strand) -> libc::c_int;
}
