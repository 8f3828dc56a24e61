//! Looking up, connecting and accepting under the calling thread's scope.

use crate::error::{checked, done};
use crate::ffi::{c_string, static_text};
use crate::io::Scoped;
use crate::{sys, Error};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV6, TcpStream};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::{io, iter, mem, ptr};

/// Opens a TCP connection to a name or an address (without brackets). Attempts on its addresses
/// overlap, as RFC 8305 describes, and the first to connect wins.
pub fn connect(host: &str, port: u16) -> io::Result<Scoped<TcpStream>> {
    let (c_host, c_port) = (c_string(host)?, c_string(port.to_string())?);
    // SAFETY: the strings outlive the call, and the options may be null.
    let fd = unsafe { sys::curfew_connect_host(c_host.as_ptr(), c_port.as_ptr(), ptr::null()) };
    let fd = checked(fd).map_err(|error| look_up_error(host, error, "no such name"))?;
    // SAFETY: the fd is new, and ours.
    Ok(Scoped::new(unsafe { TcpStream::from_raw_fd(fd) }))
}

/// Waits for a connection, as a `TcpStream`, a `UnixStream` or an `OwnedFd`.
pub fn accept<S: From<OwnedFd> + AsFd>(listener: impl AsFd) -> io::Result<Scoped<S>> {
    let listener = listener.as_fd().as_raw_fd();
    // SAFETY: the address may be null, and the fd that comes back is new.
    let stream = unsafe {
        let fd = sys::curfew_accept(listener, ptr::null_mut(), ptr::null_mut(), libc::SOCK_CLOEXEC);
        OwnedFd::from_raw_fd(checked(fd)?)
    };
    Ok(Scoped::new(stream.into()))
}

/// Looks a name up, and returns on time even if the resolver doesn't.
pub fn getaddrinfo(host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
    let (c_host, c_port) = (c_string(host)?, c_string(port.to_string())?);
    let (mut list, mut gai_error) = (ptr::null_mut(), 0);
    // SAFETY: zero is "any" in every hint. The pointers are valid for the call, gai_strerror's
    // strings are static, and the list is read before it is freed.
    unsafe {
        let hints = libc::addrinfo { ai_socktype: libc::SOCK_STREAM, ..mem::zeroed() };
        let (name, service) = (c_host.as_ptr(), c_port.as_ptr());
        done(sys::curfew_getaddrinfo(name, service, &hints, &mut list, &mut gai_error))
            .map_err(|e| look_up_error(host, e, static_text(libc::gai_strerror(gai_error))))?;
        let entries = iter::successors(list.as_ref(), |entry| entry.ai_next.as_ref());
        let addresses = entries.filter_map(|entry| address_in(entry)).collect();
        libc::freeaddrinfo(list);
        Ok(addresses)
    }
}

/// The resolver's failures get words, since their `errno` texts speak of devices.
fn look_up_error(host: &str, error: Error, unknown_name: &str) -> io::Error {
    let (kind, why) = match error {
        Error::Os(libc::ENXIO) => (io::ErrorKind::NotFound, unknown_name),
        Error::Os(libc::EAGAIN) => (io::ErrorKind::Other, "the resolver failed for now"),
        Error::Os(libc::EIO) => (io::ErrorKind::Other, "the resolver failed"),
        _ => return error.into(),
    };
    io::Error::new(kind, format!("can't look up {host:?}: {why}"))
}

/// # Safety
/// `entry` comes from getaddrinfo.
unsafe fn address_in(entry: &libc::addrinfo) -> Option<SocketAddr> {
    match entry.ai_family {
        libc::AF_INET => {
            // SAFETY: the family gives the address's type.
            let v4 = unsafe { entry.ai_addr.cast::<libc::sockaddr_in>().read_unaligned() };
            let ip = Ipv4Addr::from(u32::from_be(v4.sin_addr.s_addr));
            Some((ip, u16::from_be(v4.sin_port)).into())
        }
        libc::AF_INET6 => {
            // SAFETY: likewise.
            let v6 = unsafe { entry.ai_addr.cast::<libc::sockaddr_in6>().read_unaligned() };
            let (ip, port) = (v6.sin6_addr.s6_addr.into(), u16::from_be(v6.sin6_port));
            Some(SocketAddrV6::new(ip, port, v6.sin6_flowinfo, v6.sin6_scope_id).into())
        }
        _ => None,
    }
}
