//! Carrying a deadline to the next service in an HTTP or gRPC header, with any HTTP library.
//!
//! ```
//! use libcurfew::headers::{AdmitOptions, Header};
//! use libcurfew::{Deadline, Scope};
//! use std::time::Duration;
//!
//! let request = [("accept", "*/*"), ("grpc-timeout", "5M")];
//! let admitted = AdmitOptions::new().max_budget(Duration::from_secs(30)).admit(request)?;
//! let _scope = Scope::enter_at(admitted.deadline)?;
//!
//! let value = Header::Timex.format(Deadline::current(), &admitted.trail)?.unwrap();
//! assert!(value.starts_with("ms=") && value.ends_with(";depth=1"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use crate::deadline::{to_ns, to_positive_ns};
use crate::error::checked;
use crate::ffi::{copy_text, sized, static_text, text_in};
use crate::{sys, Deadline, Error, Result};
use std::ffi::{c_char, CString};
use std::time::Duration;
use std::{fmt, ptr};

/// The response header that tells why a request was refused.
pub const OUTCOME: &str = "x-timex-outcome";
/// The response header for [`format_remaining`].
pub const REMAINING: &str = "x-timex-remaining-ms";

/// A header that carries a deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(i32)]
#[non_exhaustive]
pub enum Header {
    /// `X-TIMEx-Deadline`.
    Timex = sys::CURFEW_HEADER_TIMEX,
    /// The same, written as a wall-clock time.
    TimexWall = sys::CURFEW_HEADER_TIMEX_WALL,
    /// `grpc-timeout`.
    Grpc = sys::CURFEW_HEADER_GRPC,
    /// `Connect-Timeout-Ms`.
    Connect = sys::CURFEW_HEADER_CONNECT,
    /// `x-envoy-expected-rq-timeout-ms`, which Envoy sends.
    Envoy = sys::CURFEW_HEADER_ENVOY,
    /// `x-envoy-upstream-rq-timeout-ms`, which Envoy obeys.
    EnvoyUpstream = sys::CURFEW_HEADER_ENVOY_UPSTREAM,
    /// `x-envoy-upstream-rq-per-try-timeout-ms`, likewise.
    EnvoyPerTry = sys::CURFEW_HEADER_ENVOY_PER_TRY,
}

impl Header {
    fn from_raw(raw: sys::curfew_header) -> Option<Header> {
        use Header::*;
        [Timex, TimexWall, Grpc, Connect, Envoy, EnvoyUpstream, EnvoyPerTry]
            .into_iter()
            .find(|header| *header as i32 == raw)
    }

    /// The header with this name, in any letter case.
    pub fn named(name: impl AsRef<[u8]>) -> Option<Header> {
        let name = name.as_ref();
        // SAFETY: the length is the name's.
        Header::from_raw(unsafe { sys::curfew_header_kind(name.as_ptr().cast(), name.len()) })
    }

    /// Its name on the wire.
    pub fn name(self) -> &'static str {
        // SAFETY: the string is static.
        unsafe { static_text(sys::curfew_header_name(self as i32)) }
    }

    /// Reads a value; `None` if it is empty. The sender is trusted: a server wants [`AdmitOptions`].
    pub fn parse(self, value: impl AsRef<[u8]>) -> Result<Option<Carried>, Unreadable> {
        let value = value.as_ref();
        let (data, length) = (value.as_ptr().cast(), value.len());
        let mut trail = sized!(curfew_trail {});
        // SAFETY: the length is the value's, and the trail has its size.
        let deadline = Deadline::filled_by(|out| unsafe {
            sys::curfew_header_parse(self as i32, data, length, out, &mut trail)
        });
        match deadline {
            Ok(deadline) => Ok(Some(Carried::new(deadline, &trail))),
            Err(Error::Os(libc::ENOENT)) => Ok(None),
            // SAFETY: the string is static.
            Err(_) => Err(Unreadable { header: self, why: unsafe { static_text(trail.why) } }),
        }
    }

    /// Writes the value for the next hop, rounded up; `None` if the header is to be left out, as
    /// most say "no limit". It fails with `EINVAL` for a bad origin or depth.
    pub fn format(self, deadline: impl Into<Deadline>, trail: &Trail) -> Result<Option<String>> {
        if !fits_origin(&trail.origin) {
            return Err(Error::Os(libc::EINVAL));
        }
        let mut raw = sized!(curfew_trail { depth: trail.depth.into() });
        copy_text(&mut raw.origin, &trail.origin);
        let deadline = deadline.into().as_raw();
        // SAFETY: the trail has its size, and the buffer its length.
        written(|buffer, size| unsafe {
            sys::curfew_header_format(self as i32, deadline, &raw, buffer, size)
        })
    }
}

/// Whether text can be handed to C whole. The library checks the characters.
fn fits_origin(text: &str) -> bool {
    text.len() <= sys::CURFEW_ORIGIN_MAX as usize && !text.contains('\0')
}

fn written(write: impl FnOnce(*mut c_char, usize) -> i32) -> Result<Option<String>> {
    let mut buffer = [0; sys::CURFEW_HEADER_VALUE_MAX as usize];
    let length = checked(write(buffer.as_mut_ptr(), buffer.len()))?;
    Ok((length > 0).then(|| text_in(&buffer).into_owned()))
}

/// The value for [`REMAINING`]: milliseconds, negative once passed, and `None` for never.
pub fn format_remaining(deadline: Deadline) -> Option<String> {
    // SAFETY: the buffer has that length.
    written(|buffer, size| unsafe {
        sys::curfew_header_format_remaining(deadline.as_raw(), buffer, size)
    })
    .unwrap_or_default()
}

/// Sets how far a sender's wall clock may be from ours before that is an event.
pub fn set_skew_tolerance(tolerance: Duration) {
    // SAFETY: any duration is valid.
    unsafe { sys::curfew_set_skew_tolerance(to_ns(tolerance)) };
}

/// Where a deadline came from. Only `X-TIMEx-Deadline` carries it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trail {
    /// Who set the deadline: up to 64 of `A-Z a-z 0-9 _ . -`, or empty.
    pub origin: String,
    /// The hops so far.
    pub depth: u8,
}

/// A request's deadline.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Carried {
    /// For [`Scope::enter_at`](crate::Scope::enter_at).
    pub deadline: Deadline,
    /// For [`Header::format`].
    pub trail: Trail,
    /// The header that gave it, if any did.
    pub header: Option<Header>,
}

impl Carried {
    fn new(deadline: Deadline, raw: &sys::curfew_trail) -> Carried {
        let trail = Trail { origin: text_in(&raw.origin).into_owned(), depth: raw.depth as u8 };
        Carried { deadline, trail, header: Header::from_raw(raw.header) }
    }
}

/// A header's value made no sense.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unreadable {
    /// Which header.
    pub header: Header,
    /// What is wrong with it.
    pub why: &'static str,
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unreadable {}: {}", self.header.name(), self.why)
    }
}

impl std::error::Error for Unreadable {}

/// The response to a request that isn't to be served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The HTTP status.
    pub status: u16,
    /// The value for [`OUTCOME`].
    pub outcome: &'static str,
    /// One line of `text/plain`.
    pub body: &'static str,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.body.trim_end())
    }
}

impl std::error::Error for Refusal {}

/// A server's limits on the deadlines that requests ask for. By default there are none.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct AdmitOptions {
    default_budget: i64,
    max_budget: i64,
    max_depth: i32,
    flags: u32,
    origin: Option<CString>,
}

impl AdmitOptions {
    /// No limits.
    pub fn new() -> AdmitOptions {
        AdmitOptions::default()
    }

    /// For a request with no readable header.
    pub fn default_budget(self, budget: Duration) -> Self {
        AdmitOptions { default_budget: to_positive_ns(budget), ..self }
    }

    /// No request gets more, whatever it says.
    pub fn max_budget(self, budget: Duration) -> Self {
        AdmitOptions { max_budget: to_positive_ns(budget), ..self }
    }

    /// A request that has made more hops is refused; 0 allows any number.
    pub fn max_depth(self, hops: u8) -> Self {
        AdmitOptions { max_depth: hops.into(), ..self }
    }

    /// A request that asks for no limit gets the default budget.
    pub fn inf_as_default(self) -> Self {
        AdmitOptions { flags: sys::CURFEW_ADMIT_INF_AS_DEFAULT as u32, ..self }
    }

    /// The origin of a request that names none. It fails with `EINVAL` unless it is a valid one.
    pub fn origin(self, origin: &str) -> Result<Self> {
        Header::Timex.format(Deadline::NEVER, &Trail { origin: origin.to_owned(), depth: 0 })?;
        Ok(AdmitOptions {
            origin: CString::new(origin).ok().filter(|_| !origin.is_empty()),
            ..self
        })
    }

    /// Decides a request's deadline from its headers, as names and values. The tightest wins, and
    /// an unreadable one counts as absent.
    pub fn admit<N: AsRef<[u8]>, V: AsRef<[u8]>>(
        &self,
        headers: impl IntoIterator<Item = (N, V)>,
    ) -> Result<Carried, Refusal> {
        let known: Vec<_> =
            headers.into_iter().filter(|(name, _)| Header::named(name).is_some()).collect();
        let fields: Vec<_> = known.iter().map(|(n, v)| field(n.as_ref(), v.as_ref())).collect();
        let AdmitOptions { default_budget, max_budget, max_depth, flags, ref origin } = *self;
        let origin = origin.as_ref().map_or(ptr::null(), |origin| origin.as_ptr());
        let options =
            sized!(curfew_admit_opts { default_budget, max_budget, max_depth, flags, origin });
        let (mut out, mut trail) = (sized!(curfew_admission {}), sized!(curfew_trail {}));
        // SAFETY: everything outlives the call, and the strings that come back are static.
        unsafe {
            match sys::curfew_admit(fields.as_ptr(), fields.len(), &options, &mut out, &mut trail) {
                0 => Ok(Carried::new(Deadline::from_raw(out.deadline), &trail)),
                _ => Err(Refusal {
                    status: out.status as u16,
                    outcome: static_text(out.outcome),
                    body: static_text(out.body),
                }),
            }
        }
    }
}

fn field(name: &[u8], value: &[u8]) -> sys::curfew_field {
    sys::curfew_field {
        name: name.as_ptr().cast(),
        name_len: name.len(),
        value: value.as_ptr().cast(),
        value_len: value.len(),
    }
}
