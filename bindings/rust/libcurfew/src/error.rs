use std::{fmt, io};

/// The result of a libcurfew call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. It converts to [`io::Error`], so `?` works in either kind of function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Error {
    /// A deadline or an idle limit ran out. From a socket it can also be the kernel's own timeout,
    /// after which [`check`](crate::check) still succeeds.
    TimedOut,
    /// The scope or token was cancelled.
    Cancelled,
    /// Any other failure, as a positive `errno`. A handle that has ended gives `ESTALE`.
    Os(i32),
}

impl Error {
    /// The `errno` that stands for this error.
    pub fn errno(self) -> i32 {
        match self {
            Error::TimedOut => libc::ETIMEDOUT,
            Error::Cancelled => libc::ECANCELED,
            Error::Os(errno) => errno,
        }
    }

    /// The same error from [`io`](crate::io) or [`net`](crate::net), if it has an `errno`. This is
    /// how to recognise a cancel there, since [`io::ErrorKind`] has no name for one.
    pub fn from_io(error: &io::Error) -> Option<Error> {
        error.raw_os_error().map(Error::from_errno)
    }

    #[cold]
    pub(crate) fn from_errno(errno: i32) -> Error {
        match errno {
            libc::ETIMEDOUT => Error::TimedOut,
            libc::ECANCELED => Error::Cancelled,
            _ => Error::Os(errno),
        }
    }
}

/// Splits a C result into a value of zero or more, and an error.
#[inline]
pub(crate) fn checked<T: Into<i64> + Copy>(result: T) -> Result<T> {
    match result.into() {
        0.. => Ok(result),
        code => Err(Error::from_errno(-code as i32)),
    }
}

/// The same, where success has no value.
#[inline]
pub(crate) fn done(result: i32) -> Result<()> {
    checked(result).map(drop)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Error::TimedOut => f.write_str("timed out"),
            Error::Cancelled => f.write_str("cancelled"),
            Error::Os(libc::ESTALE) => f.write_str("the handle has ended"),
            Error::Os(errno) => io::Error::from_raw_os_error(errno).fmt(f),
        }
    }
}

impl std::error::Error for Error {}

/// A cancel is never [`io::ErrorKind::Interrupted`], which the standard library would retry.
impl From<Error> for io::Error {
    fn from(error: Error) -> io::Error {
        io::Error::from_raw_os_error(error.errno())
    }
}
