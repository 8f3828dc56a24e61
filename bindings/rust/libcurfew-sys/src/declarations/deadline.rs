// Written by bindings/rust/declarations.py from <curfew/deadline.h>. Don't edit.

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_deadline {
    pub ns: i64,
}

extern "C" {
    pub fn curfew_now() -> crate::curfew_deadline;
    pub fn curfew_never() -> crate::curfew_deadline;
    pub fn curfew_in(duration: crate::curfew_duration) -> crate::curfew_deadline;
    pub fn curfew_deadline_from_wall(
        instant: *const libc::timespec,
        out: *mut crate::curfew_deadline,
    ) -> libc::c_int;
    pub fn curfew_deadline_min(
        a: crate::curfew_deadline,
        b: crate::curfew_deadline,
    ) -> crate::curfew_deadline;
    pub fn curfew_remaining(deadline: crate::curfew_deadline) -> crate::curfew_duration;
    pub fn curfew_expired(deadline: crate::curfew_deadline) -> libc::c_int;
    pub fn curfew_deadline_timespec(deadline: crate::curfew_deadline) -> libc::timespec;
    pub fn curfew_remaining_timespec(deadline: crate::curfew_deadline) -> libc::timespec;
    pub fn curfew_remaining_timeval(deadline: crate::curfew_deadline) -> libc::timeval;
    pub fn curfew_remaining_poll_ms(deadline: crate::curfew_deadline) -> libc::c_int;
}
