// Written by bindings/rust/declarations.py from <curfew/duration.h>. Don't edit.

pub const CURFEW_FOREVER: i64 = 9223372036854775807;
pub const CURFEW_DURATION_INPUT_MAX: libc::c_int = 256;
pub const CURFEW_DURATION_TEXT_MAX: libc::c_int = 32;

pub type curfew_duration = i64;

extern "C" {
    pub fn curfew_duration_of(count: f64, unit: crate::curfew_duration) -> crate::curfew_duration;
    pub fn curfew_duration_parse(
        text: *const libc::c_char,
        out: *mut crate::curfew_duration,
        why: *mut *const libc::c_char,
    ) -> libc::c_int;
    pub fn curfew_duration_format(
        duration: crate::curfew_duration,
        buffer: *mut libc::c_char,
        size: usize,
    ) -> libc::c_int;
}
