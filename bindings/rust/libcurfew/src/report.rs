use crate::deadline::from_ns;
use crate::{ffi, sys, Error, Result, TokenRef};
use std::fmt;
use std::time::Duration;

/// Why a scope or token stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// A limit ran out. It can't be given to [`TokenRef::cancel_for`].
    Timeout,
    /// Somebody cancelled it.
    Explicit,
    /// Another task of its group failed.
    SiblingFailed,
    /// Its nursery was left early.
    NurseryExited,
    /// Something ran short.
    ResourceExhausted,
    /// A reason of your own, from 256 up.
    User(u16),
}

impl Reason {
    pub(crate) fn from_raw(raw: i32) -> Option<Reason> {
        Some(match raw {
            ..=sys::CURFEW_REASON_NONE => return None,
            sys::CURFEW_REASON_TIMEOUT => Reason::Timeout,
            sys::CURFEW_REASON_EXPLICIT => Reason::Explicit,
            sys::CURFEW_REASON_SIBLING_FAILED => Reason::SiblingFailed,
            sys::CURFEW_REASON_NURSERY_EXITED => Reason::NurseryExited,
            sys::CURFEW_REASON_RESOURCE_EXHAUSTED => Reason::ResourceExhausted,
            _ => Reason::User(raw as u16),
        })
    }

    pub(crate) fn as_raw(self) -> i32 {
        match self {
            Reason::Timeout => sys::CURFEW_REASON_TIMEOUT,
            Reason::Explicit => sys::CURFEW_REASON_EXPLICIT,
            Reason::SiblingFailed => sys::CURFEW_REASON_SIBLING_FAILED,
            Reason::NurseryExited => sys::CURFEW_REASON_NURSERY_EXITED,
            Reason::ResourceExhausted => sys::CURFEW_REASON_RESOURCE_EXHAUSTED,
            Reason::User(code) if i32::from(code) >= sys::CURFEW_REASON_USER => code.into(),
            Reason::User(_) => sys::CURFEW_REASON_NONE, // which the library refuses
        }
    }

    /// The name that logs use, such as `sibling_failed`.
    pub fn name(self) -> &'static str {
        // SAFETY: any reason is valid, and the string is static.
        unsafe { ffi::static_text(sys::curfew_reason_name(self.as_raw())) }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl From<Reason> for Error {
    fn from(reason: Reason) -> Error {
        match reason {
            Reason::Timeout => Error::TimedOut,
            _ => Error::Cancelled,
        }
    }
}

/// Which limit ran out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Limit {
    /// The deadline.
    Total,
    /// [`ScopeBuilder::idle`](crate::ScopeBuilder::idle).
    Idle,
    /// [`ScopeBuilder::grace`](crate::ScopeBuilder::grace).
    Grace,
}

impl Limit {
    pub(crate) fn from_raw(raw: i32) -> Option<Limit> {
        match raw {
            sys::CURFEW_LIMIT_TOTAL => Some(Limit::Total),
            sys::CURFEW_LIMIT_IDLE => Some(Limit::Idle),
            sys::CURFEW_LIMIT_GRACE => Some(Limit::Grace),
            _ => None,
        }
    }
}

/// How a scope ended. If it was stopped, this describes the outermost stopped scope or token that
/// it obeyed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// What is described. If it is your own scope, the stop was yours.
    pub token: TokenRef,
    /// Its name, or empty.
    pub name: String,
    /// Why it stopped, if it did.
    pub reason: Option<Reason>,
    /// Which limit ran out, if one did.
    pub limit: Option<Limit>,
    /// The length of that limit, or else of the total one.
    pub budget: Duration,
    /// The time since it started.
    pub used: Duration,
    /// The time since it stopped, or else since its deadline.
    pub overrun: Duration,
    /// The call that was blocked, or empty.
    pub call: &'static str,
    /// The stop was passed to the work as an answer that looks whole, such as an end of file.
    pub cut_short: bool,
}

impl Report {
    /// The verdict, as [`Scope::leave`](crate::Scope::leave) gives it.
    pub fn verdict(&self) -> Result<()> {
        self.reason.map_or(Ok(()), |reason| Err(reason.into()))
    }

    /// # Safety
    /// The library has filled `raw` in.
    pub(crate) unsafe fn from_raw(raw: &sys::curfew_report) -> Report {
        Report {
            token: TokenRef::from_raw(raw.token),
            name: ffi::text_in(&raw.name).into_owned(),
            reason: Reason::from_raw(raw.reason),
            limit: Limit::from_raw(raw.limit),
            budget: from_ns(raw.budget),
            used: from_ns(raw.used),
            overrun: from_ns(raw.overrun),
            // SAFETY: the library's string is static.
            call: unsafe { ffi::static_text(raw.call) },
            cut_short: raw.flags & sys::CURFEW_REPORT_CUT_SHORT as u64 != 0,
        }
    }
}
