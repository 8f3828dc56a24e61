// Written by bindings/rust/declarations.py from <curfew/net.h>. Don't edit.

pub const CURFEW_RESOLVER_THREADS: libc::c_int = 16;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct curfew_connect_opts {
    pub size: usize,
    pub stagger: crate::curfew_duration,
    pub family: i32,
    pub socket_flags: i32,
}

extern "C" {
    pub fn curfew_getaddrinfo(
        host: *const libc::c_char,
        service: *const libc::c_char,
        hints: *const libc::addrinfo,
        result: *mut *mut libc::addrinfo,
        gai_error: *mut libc::c_int,
    ) -> libc::c_int;
    pub fn curfew_connect_host(
        host: *const libc::c_char,
        port: *const libc::c_char,
        opts: *const crate::curfew_connect_opts,
    ) -> libc::c_int;
    pub fn curfew_connect_any(
        addresses: *const libc::addrinfo,
        opts: *const crate::curfew_connect_opts,
    ) -> libc::c_int;
}
