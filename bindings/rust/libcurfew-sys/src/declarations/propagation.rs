// Written by bindings/rust/declarations.py from <curfew/propagation.h>. Don't edit.

pub const CURFEW_ORIGIN_MAX: libc::c_int = 64;
pub const CURFEW_HOPS_MAX: libc::c_int = 64;
pub const CURFEW_HEADER_VALUE_MAX: libc::c_int = 160;
pub const CURFEW_OUTCOME_HEADER: &core::ffi::CStr = c"x-timex-outcome";
pub const CURFEW_REMAINING_HEADER: &core::ffi::CStr = c"x-timex-remaining-ms";
pub const CURFEW_HEADER_NONE: libc::c_int = 0;
pub const CURFEW_HEADER_TIMEX: libc::c_int = 1;
pub const CURFEW_HEADER_GRPC: libc::c_int = 2;
pub const CURFEW_HEADER_ENVOY: libc::c_int = 3;
pub const CURFEW_HEADER_CONNECT: libc::c_int = 4;
pub const CURFEW_HEADER_ENVOY_UPSTREAM: libc::c_int = 5;
pub const CURFEW_HEADER_ENVOY_PER_TRY: libc::c_int = 6;
pub const CURFEW_HEADER_TIMEX_WALL: libc::c_int = 7;
pub const CURFEW_ADMIT_INF_AS_DEFAULT: libc::c_int = 1;

pub type curfew_header = i32;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_trail {
    pub size: usize,
    pub header: crate::curfew_header,
    pub depth: i32,
    pub skew: crate::curfew_duration,
    pub why: *const libc::c_char,
    pub origin: [libc::c_char; 72],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_field {
    pub name: *const libc::c_char,
    pub name_len: usize,
    pub value: *const libc::c_char,
    pub value_len: usize,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_admit_opts {
    pub size: usize,
    pub default_budget: crate::curfew_duration,
    pub max_budget: crate::curfew_duration,
    pub max_depth: i32,
    pub flags: u32,
    pub origin: *const libc::c_char,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_admission {
    pub size: usize,
    pub deadline: crate::curfew_deadline,
    pub status: i64,
    pub outcome: *const libc::c_char,
    pub body: *const libc::c_char,
}

extern "C" {
    pub fn curfew_header_name(kind: crate::curfew_header) -> *const libc::c_char;
    pub fn curfew_header_kind(name: *const libc::c_char, len: usize) -> crate::curfew_header;
    pub fn curfew_header_parse(
        kind: crate::curfew_header,
        value: *const libc::c_char,
        len: usize,
        out: *mut crate::curfew_deadline,
        trail: *mut crate::curfew_trail,
    ) -> libc::c_int;
    pub fn curfew_headers_parse(
        fields: *const crate::curfew_field,
        count: usize,
        out: *mut crate::curfew_deadline,
        trail: *mut crate::curfew_trail,
    ) -> libc::c_int;
    pub fn curfew_set_skew_tolerance(tolerance: crate::curfew_duration) -> crate::curfew_duration;
    pub fn curfew_header_format(
        kind: crate::curfew_header,
        deadline: crate::curfew_deadline,
        trail: *const crate::curfew_trail,
        buffer: *mut libc::c_char,
        size: usize,
    ) -> libc::c_int;
    pub fn curfew_header_format_duration(
        kind: crate::curfew_header,
        left: crate::curfew_duration,
        trail: *const crate::curfew_trail,
        buffer: *mut libc::c_char,
        size: usize,
    ) -> libc::c_int;
    pub fn curfew_admit(
        fields: *const crate::curfew_field,
        count: usize,
        opts: *const crate::curfew_admit_opts,
        out: *mut crate::curfew_admission,
        trail: *mut crate::curfew_trail,
    ) -> libc::c_int;
    pub fn curfew_header_format_remaining(
        deadline: crate::curfew_deadline,
        buffer: *mut libc::c_char,
        size: usize,
    ) -> libc::c_int;
}
