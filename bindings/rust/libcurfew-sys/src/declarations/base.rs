// Written by bindings/rust/declarations.py from <curfew/base.h>. Don't edit.

pub const CURFEW_VERSION_MAJOR: libc::c_int = 0;
pub const CURFEW_VERSION_MINOR: libc::c_int = 2;
pub const CURFEW_VERSION_PATCH: libc::c_int = 0;

extern "C" {
    pub fn curfew_version() -> *const libc::c_char;
}
