// Written by bindings/rust/declarations.py from <curfew/channel.h>. Don't edit.

pub const CURFEW_CASE_OFF: libc::c_int = 0;
pub const CURFEW_CASE_SEND: libc::c_int = 1;
pub const CURFEW_CASE_RECEIVE: libc::c_int = 2;
pub const CURFEW_CASE_FD: libc::c_int = 3;
pub const CURFEW_CASE_TIMEOUT: libc::c_int = 4;

#[repr(C)]
pub struct curfew_channel {
    _opaque: [*mut u8; 0],
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_case {
    pub kind: i32,
    pub result: i32,
    pub channel: *mut crate::curfew_channel,
    pub message: *mut libc::c_void,
    pub fd: i32,
    pub events: i32,
    pub deadline: crate::curfew_deadline,
}

extern "C" {
    pub fn curfew_channel_new(
        message_size: usize,
        capacity: usize,
        out: *mut *mut crate::curfew_channel,
    ) -> libc::c_int;
    pub fn curfew_channel_free(channel: *mut crate::curfew_channel) -> i64;
    pub fn curfew_channel_send(
        channel: *mut crate::curfew_channel,
        message: *const libc::c_void,
    ) -> libc::c_int;
    pub fn curfew_channel_try_send(
        channel: *mut crate::curfew_channel,
        message: *const libc::c_void,
    ) -> libc::c_int;
    pub fn curfew_channel_receive(
        channel: *mut crate::curfew_channel,
        message: *mut libc::c_void,
    ) -> libc::c_int;
    pub fn curfew_channel_try_receive(
        channel: *mut crate::curfew_channel,
        message: *mut libc::c_void,
    ) -> libc::c_int;
    pub fn curfew_channel_close(channel: *mut crate::curfew_channel) -> libc::c_int;
    pub fn curfew_select(cases: *mut crate::curfew_case, count: usize) -> libc::c_int;
}
