//! A deadline for a block of work, which everything inside the block obeys.
//!
//! ```
//! use libcurfew::io::Scoped;
//! use std::io::{ErrorKind, Read};
//! use std::os::unix::net::UnixStream;
//! use std::time::Duration;
//!
//! let (stream, _silent_peer) = UnixStream::pair()?;
//! let mut reply = String::new();
//! let result = libcurfew::timeout(Duration::from_millis(20), || {
//!     Scoped::new(&stream).read_to_string(&mut reply)
//! });
//! assert_eq!(result.unwrap_err().kind(), ErrorKind::TimedOut);
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! A [`Scope`] belongs to a thread, and a [`Token`] carries a stop between threads. A zero
//! [`Duration`](std::time::Duration) has expired already, and [`FOREVER`] is no limit.
//!
//! No panic unwinds into C. One in work that a caller waits for is resumed in that caller. One in
//! a timer, observer, sink or abandoned work is reported by the panic hook and goes no further.

#![warn(missing_docs, unsafe_op_in_unsafe_fn, clippy::undocumented_unsafe_blocks)]

pub mod clock;
pub mod group;
pub mod headers;
pub mod io;
pub mod net;
pub mod policy;
pub mod process;
pub mod telemetry;
pub mod timer;
#[cfg(feature = "tower")]
pub mod tower;

mod deadline;
mod error;
mod ffi;
mod guards;
mod observer;
mod report;
mod scope;
mod token;
#[cfg(feature = "tokio")]
mod with_tokio;
#[cfg(feature = "tracing")]
mod with_tracing;

pub use deadline::{parse_duration, Deadline, FOREVER};
pub use error::{Error, Result};
pub use libcurfew_sys as sys;
pub use observer::Observer;
pub use report::{Limit, Reason, Report};
pub use scope::{
    check, current, shield, sleep, sleep_until, timeout, timeout_noting_late, Finished, Scope,
    ScopeBuilder,
};
pub use token::{Token, TokenBuilder, TokenRef};
#[cfg(feature = "tokio")]
pub use with_tokio::spawn_blocking;

/// The version of the C library that is loaded.
pub fn version() -> &'static str {
    // SAFETY: the string is static.
    unsafe { ffi::static_text(sys::curfew_version()) }
}
