//! I/O that obeys the calling thread's scope, on sockets, pipes, terminals and files.
//!
//! A call waits as it would on a blocking fd, whatever the fd's mode, and changes none of its
//! flags. After a timeout or cancel it has taken nothing, and the fd is still usable.

use crate::deadline::to_ns;
use crate::error::{checked, done};
use crate::{sys, Error};
use std::fmt;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::time::Duration;

/// The most buffers that the kernel takes in one call.
const BUFFERS_MAX: usize = libc::UIO_MAXIOV as usize;

/// [`Read`] and [`Write`] for anything with an fd, or a reference to it.
///
/// It goes straight to the fd, so put a [`BufReader`](io::BufReader) or TLS outside it, not inside.
#[derive(Debug)]
pub struct Scoped<T>(T);

/// A transfer that failed part of the way. A later call can resume from `done`.
#[derive(Debug)]
pub struct Incomplete {
    /// How many bytes were moved.
    pub done: usize,
    /// Why no more were.
    pub error: io::Error,
}

impl<T: AsFd> Scoped<T> {
    /// Wraps `inner`.
    pub fn new(inner: T) -> Self {
        Scoped(inner)
    }

    /// What it wraps.
    pub fn get_ref(&self) -> &T {
        &self.0
    }

    /// Gives back what it wraps.
    pub fn into_inner(self) -> T {
        self.0
    }

    /// As [`Read::read_exact`], but a failure tells how much of `buffer` is filled.
    pub fn read_exact_counted(&self, buffer: &mut [u8]) -> Result<(), Incomplete> {
        let (data, length) = (buffer.as_mut_ptr().cast(), buffer.len());
        let mut got = 0;
        // SAFETY: the buffer and the count are valid for the call.
        let code = unsafe { sys::curfew_read_exact(self.raw(), data, length, &mut got) };
        done(code).map_err(|error| match error {
            Error::Os(libc::ENODATA) => {
                Incomplete { done: got, error: io::ErrorKind::UnexpectedEof.into() }
            }
            _ => Incomplete { done: got, error: error.into() },
        })
    }

    /// As [`Write::write_all`], but a failure tells how much was written.
    pub fn write_all_counted(&self, bytes: &[u8]) -> Result<(), Incomplete> {
        let mut written = 0;
        // SAFETY: the bytes and the count are valid for the call.
        let code = unsafe {
            sys::curfew_write_all(self.raw(), bytes.as_ptr().cast(), bytes.len(), &mut written)
        };
        done(code).map_err(|error| Incomplete { done: written, error: error.into() })
    }

    /// Waits until a read wouldn't block. False after `timeout`, which doesn't stop the scope.
    pub fn wait_readable(&self, timeout: Duration) -> io::Result<bool> {
        self.wait(libc::POLLIN, timeout)
    }

    /// Waits until a write wouldn't block. False after `timeout`, which doesn't stop the scope.
    pub fn wait_writable(&self, timeout: Duration) -> io::Result<bool> {
        self.wait(libc::POLLOUT, timeout)
    }

    fn wait(&self, events: i16, timeout: Duration) -> io::Result<bool> {
        let mut polled = libc::pollfd { fd: self.raw(), events, revents: 0 };
        // SAFETY: there is one entry.
        Ok(checked(unsafe { sys::curfew_poll(&mut polled, 1, to_ns(timeout)) })? > 0)
    }

    fn raw(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}

fn count(result: isize) -> io::Result<usize> {
    Ok(checked(result as i64)? as usize)
}

impl<T: AsFd> AsFd for Scoped<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl<T: AsFd> Read for Scoped<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // SAFETY: the buffer is valid for the call.
        count(unsafe { sys::curfew_read(self.raw(), buffer.as_mut_ptr().cast(), buffer.len()) })
    }

    fn read_vectored(&mut self, buffers: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        let length = buffers.len().min(BUFFERS_MAX) as i32;
        // SAFETY: IoSliceMut has the layout of iovec.
        count(unsafe { sys::curfew_readv(self.raw(), buffers.as_ptr().cast(), length) })
    }
}

impl<T: AsFd> Write for Scoped<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: the bytes are valid for the call.
        count(unsafe { sys::curfew_write(self.raw(), bytes.as_ptr().cast(), bytes.len()) })
    }

    fn write_vectored(&mut self, buffers: &[IoSlice<'_>]) -> io::Result<usize> {
        let length = buffers.len().min(BUFFERS_MAX) as i32;
        // SAFETY: IoSlice has the layout of iovec.
        count(unsafe { sys::curfew_writev(self.raw(), buffers.as_ptr().cast(), length) })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Display for Incomplete {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} after {} bytes", self.error, self.done)
    }
}

impl std::error::Error for Incomplete {}

impl From<Incomplete> for io::Error {
    fn from(incomplete: Incomplete) -> io::Error {
        incomplete.error
    }
}
