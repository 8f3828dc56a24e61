// Written by bindings/rust/declarations.py from <curfew/io.h>. Don't edit.

extern "C" {
    pub fn curfew_read(fd: libc::c_int, buf: *mut libc::c_void, n: usize) -> isize;
    pub fn curfew_write(fd: libc::c_int, buf: *const libc::c_void, n: usize) -> isize;
    pub fn curfew_readv(fd: libc::c_int, iov: *const libc::iovec, count: libc::c_int) -> isize;
    pub fn curfew_writev(fd: libc::c_int, iov: *const libc::iovec, count: libc::c_int) -> isize;
    pub fn curfew_read_exact(
        fd: libc::c_int,
        buf: *mut libc::c_void,
        n: usize,
        got: *mut usize,
    ) -> libc::c_int;
    pub fn curfew_write_all(
        fd: libc::c_int,
        buf: *const libc::c_void,
        n: usize,
        written: *mut usize,
    ) -> libc::c_int;
    pub fn curfew_readv_exact(
        fd: libc::c_int,
        iov: *const libc::iovec,
        count: libc::c_int,
        got: *mut usize,
    ) -> libc::c_int;
    pub fn curfew_writev_all(
        fd: libc::c_int,
        iov: *const libc::iovec,
        count: libc::c_int,
        written: *mut usize,
    ) -> libc::c_int;
    pub fn curfew_recv(
        fd: libc::c_int,
        buf: *mut libc::c_void,
        n: usize,
        flags: libc::c_int,
    ) -> isize;
    pub fn curfew_send(
        fd: libc::c_int,
        buf: *const libc::c_void,
        n: usize,
        flags: libc::c_int,
    ) -> isize;
    pub fn curfew_recvmsg(fd: libc::c_int, message: *mut libc::msghdr, flags: libc::c_int)
        -> isize;
    pub fn curfew_sendmsg(
        fd: libc::c_int,
        message: *const libc::msghdr,
        flags: libc::c_int,
    ) -> isize;
    pub fn curfew_accept(
        fd: libc::c_int,
        address: *mut libc::sockaddr,
        length: *mut libc::socklen_t,
        flags: libc::c_int,
    ) -> libc::c_int;
    pub fn curfew_connect(
        fd: libc::c_int,
        address: *const libc::sockaddr,
        length: libc::socklen_t,
    ) -> libc::c_int;
    pub fn curfew_poll(
        fds: *mut libc::pollfd,
        count: libc::nfds_t,
        timeout: crate::curfew_duration,
    ) -> libc::c_int;
    pub fn curfew_set_socket_timeouts(fd: libc::c_int) -> libc::c_int;
}
