use crate::error::done;
use crate::{ffi, sys, Result};
use std::ops::{Add, Sub};
use std::time::{Duration, Instant, SystemTime};
use std::{io, ptr};

/// No limit. Any duration of more than 292 years means the same.
pub const FOREVER: Duration = Duration::MAX;

#[inline]
pub(crate) fn to_ns(duration: Duration) -> i64 {
    i64::try_from(duration.as_nanos()).unwrap_or(sys::CURFEW_FOREVER)
}

/// For a field where zero would mean the default, and negative means none.
pub(crate) fn to_option_ns(duration: Duration) -> i64 {
    if duration.is_zero() {
        -1
    } else {
        to_ns(duration)
    }
}

/// For a limit where zero would mean the default, and negative is refused.
pub(crate) fn to_positive_ns(duration: Duration) -> i64 {
    to_ns(duration).max(1)
}

pub(crate) fn from_ns(ns: i64) -> Duration {
    match ns {
        sys::CURFEW_FOREVER => FOREVER,
        _ => Duration::from_nanos(ns.max(0) as u64),
    }
}

/// A time before 1970 counts as 1970.
pub(crate) fn to_timespec(time: SystemTime) -> libc::timespec {
    let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    // SAFETY: a timespec holds only numbers.
    let mut spec: libc::timespec = unsafe { std::mem::zeroed() };
    spec.tv_sec = since.as_secs().try_into().unwrap_or(libc::time_t::MAX);
    spec.tv_nsec = since.subsec_nanos() as _;
    spec
}

/// An instant on libcurfew's clock, which is the monotonic one unless it is
/// [frozen](crate::clock). Arithmetic saturates.
///
/// Whatever takes `impl Into<Deadline>` also takes a [`Duration`] from now, or an [`Instant`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Deadline(i64);

impl Deadline {
    /// The deadline that never comes.
    pub const NEVER: Deadline = Deadline(i64::MAX);

    /// The present instant.
    pub fn now() -> Deadline {
        // SAFETY: it takes no arguments.
        Deadline::from_raw(unsafe { sys::curfew_now() })
    }

    /// The instant `duration` from now.
    #[inline]
    pub fn after(duration: Duration) -> Deadline {
        // SAFETY: any duration is valid.
        Deadline::from_raw(unsafe { sys::curfew_in(to_ns(duration)) })
    }

    /// The calling thread's effective deadline: never outside a scope, in the past once stopped.
    pub fn current() -> Deadline {
        // SAFETY: it takes no arguments.
        Deadline::from_raw(unsafe { sys::curfew_current_deadline() })
    }

    /// What this process's parent left in `CURFEW_DEADLINE`, or never.
    pub fn inherited() -> Result<Deadline> {
        // SAFETY: `out` is valid for the call.
        Deadline::filled_by(|out| unsafe { sys::curfew_inherited_deadline(out) })
    }

    /// When the wall clock will show `time`. Setting that clock later doesn't move it.
    pub fn from_wall(time: SystemTime) -> Result<Deadline> {
        let time = to_timespec(time);
        // SAFETY: both pointers are valid for the call.
        Deadline::filled_by(|out| unsafe { sys::curfew_deadline_from_wall(&time, out) })
    }

    /// The time left: zero once it has passed, and [`FOREVER`] for never.
    pub fn remaining(self) -> Duration {
        // SAFETY: any deadline is valid.
        from_ns(unsafe { sys::curfew_remaining(self.as_raw()) })
    }

    /// Whether the clock has reached it.
    pub fn is_expired(self) -> bool {
        self.remaining().is_zero()
    }

    /// Wraps a deadline from C.
    pub const fn from_raw(raw: sys::curfew_deadline) -> Deadline {
        Deadline(raw.ns)
    }

    /// The deadline as C takes it.
    pub const fn as_raw(self) -> sys::curfew_deadline {
        sys::curfew_deadline { ns: self.0 }
    }

    pub(crate) fn filled_by(call: impl FnOnce(&mut sys::curfew_deadline) -> i32) -> Result<Self> {
        let mut out = Deadline::NEVER.as_raw();
        done(call(&mut out)).map(|()| Deadline::from_raw(out))
    }
}

impl From<Duration> for Deadline {
    #[inline]
    fn from(duration: Duration) -> Deadline {
        Deadline::after(duration)
    }
}

impl From<Instant> for Deadline {
    fn from(instant: Instant) -> Deadline {
        Deadline::after(instant.saturating_duration_since(Instant::now()))
    }
}

impl Add<Duration> for Deadline {
    type Output = Deadline;

    fn add(self, duration: Duration) -> Deadline {
        match to_ns(duration) {
            sys::CURFEW_FOREVER => Deadline::NEVER,
            ns => Deadline(self.0.saturating_add(ns)),
        }
    }
}

/// The time from the right-hand deadline to the left-hand one, or zero.
impl Sub for Deadline {
    type Output = Duration;

    fn sub(self, earlier: Deadline) -> Duration {
        if self == Deadline::NEVER && earlier != Deadline::NEVER {
            return FOREVER;
        }
        from_ns(self.0.saturating_sub(earlier.0))
    }
}

/// Reads a duration as people write one. The error names the cause and the cure.
///
/// ```
/// assert_eq!(libcurfew::parse_duration("1h30m")?.as_secs(), 5400);
/// assert_eq!(libcurfew::parse_duration("inf")?, libcurfew::FOREVER);
/// assert!(libcurfew::parse_duration("5 parsecs").is_err());
/// # Ok::<(), std::io::Error>(())
/// ```
pub fn parse_duration(text: &str) -> io::Result<Duration> {
    let (mut ns, mut why) = (0, ptr::null());
    let c_text = ffi::c_string(text)?;
    // SAFETY: the pointers are valid for the call, and `why` receives a static string.
    let why = unsafe {
        if sys::curfew_duration_parse(c_text.as_ptr(), &mut ns, &mut why) == 0 {
            return Ok(from_ns(ns));
        }
        ffi::static_text(why)
    };
    Err(io::Error::new(io::ErrorKind::InvalidInput, format!("bad duration {text:?}: {why}")))
}
