use crate::deadline::from_ns;
use crate::telemetry::Outcome;
use crate::{sys, Error, Reason};
use std::time::Duration;
use std::{fmt, io};

/// Why a call gave no value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallError<E> {
    /// The work's own error. One that it returns once stopped counts as the stop.
    Failed(E),
    /// A limit ran out.
    TimedOut,
    /// The caller's scope, or the parent, was cancelled.
    Cancelled(Reason),
    /// The work was [refused](CallError::refusal), the strategy couldn't run it, or a subprocess
    /// crashed (`ECHILD`).
    Library(Error),
}

impl<E> CallError<E> {
    /// Whether a breaker (`EHOSTDOWN`) or a bulkhead (`EBUSY`) has turned the call away. For one that
    /// was stopped before it could begin, see [`CallReport::refusal`].
    pub fn refusal(&self) -> Option<Refusal> {
        match self {
            CallError::Library(Error::Os(libc::EHOSTDOWN)) => Some(Refusal::BreakerOpen),
            CallError::Library(Error::Os(libc::EBUSY)) => Some(Refusal::BulkheadFull),
            _ => None,
        }
    }
}

impl<E: fmt::Display> fmt::Display for CallError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(refusal) = self.refusal() {
            return refusal.fmt(f);
        }
        match self {
            CallError::Failed(error) => error.fmt(f),
            CallError::TimedOut => Error::TimedOut.fmt(f),
            CallError::Cancelled(reason) => write!(f, "cancelled ({reason})"),
            CallError::Library(error) => write!(f, "the work couldn't be run to its end: {error}"),
        }
    }
}

impl<E: std::error::Error> std::error::Error for CallError<E> {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            CallError::Failed(error) => error.source(),
            _ => None,
        }
    }
}

impl<E: From<Error>> CallError<E> {
    /// The work's own kind of error, whatever the cause.
    pub fn flatten(self) -> E {
        match self {
            CallError::Failed(error) => error,
            CallError::TimedOut => Error::TimedOut.into(),
            CallError::Cancelled(_) => Error::Cancelled.into(),
            CallError::Library(error) => error.into(),
        }
    }
}

impl From<CallError<io::Error>> for io::Error {
    fn from(error: CallError<io::Error>) -> io::Error {
        error.flatten()
    }
}

/// How a call went.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CallReport {
    /// It tells a two-phase policy's soft timeout from its hard one.
    pub outcome: Outcome,
    /// How many attempts were started.
    pub attempts: u32,
    /// The limit that ran out, or else the outermost one.
    pub budget: Duration,
    /// How long the call took.
    pub elapsed: Duration,
    /// The work finished after its deadline or a cancel, so what it returned may be unfinished.
    pub late: bool,
    /// Some attempt was still running, and was left behind.
    pub abandoned: bool,
    /// Why the last attempt never began, if that is so.
    pub refusal: Option<Refusal>,
    /// Why the outermost retry policy gave up, if it did.
    pub retry_end: Option<RetryEnd>,
}

impl CallReport {
    pub(super) fn from_raw(raw: &sys::curfew_result) -> CallReport {
        use {Refusal::*, RetryEnd::*};
        let refusals = [Stopped, NoThread, BreakerOpen, BulkheadFull];
        let ends = [Exhausted, NoTime, Throttled, NotRetryable, Cancelled];
        CallReport {
            outcome: Outcome(raw.outcome),
            attempts: raw.attempts as u32,
            budget: from_ns(raw.budget),
            elapsed: from_ns(raw.elapsed),
            late: raw.flags & sys::CURFEW_RESULT_LATE as u32 != 0,
            abandoned: raw.flags & sys::CURFEW_RESULT_ABANDONED as u32 != 0,
            refusal: refusals.into_iter().find(|&refusal| refusal as i32 == raw.refusal),
            retry_end: ends.into_iter().find(|&end| end as i32 == raw.retry_end),
        }
    }
}

/// Why an attempt never began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(i32)]
#[non_exhaustive]
pub enum Refusal {
    /// There was no time left, or the call had been cancelled.
    Stopped = sys::CURFEW_REFUSAL_STOPPED,
    /// All the policy's threads were taken, or none would start.
    NoThread = sys::CURFEW_REFUSAL_NO_THREAD,
    /// A circuit breaker is open.
    BreakerOpen = sys::CURFEW_REFUSAL_BREAKER_OPEN,
    /// A bulkhead had no place for it.
    BulkheadFull = sys::CURFEW_REFUSAL_BULKHEAD_FULL,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Refusal::Stopped => "not started: it was out of time or cancelled already",
            Refusal::NoThread => "not started: no thread was free",
            Refusal::BreakerOpen => "not started: the circuit breaker is open",
            Refusal::BulkheadFull => "not started: the bulkhead is full",
        })
    }
}

/// Why a retry policy gave up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(i32)]
#[non_exhaustive]
pub enum RetryEnd {
    /// It has made all its attempts.
    Exhausted = sys::CURFEW_RETRY_EXHAUSTED,
    /// The deadline had come, or would have during the back-off.
    NoTime = sys::CURFEW_RETRY_NO_TIME,
    /// The throttle's bucket is half empty.
    Throttled = sys::CURFEW_RETRY_THROTTLED,
    /// The work [gave up](super::Attempt::give_up), or a breaker would still be open.
    NotRetryable = sys::CURFEW_RETRY_NOT_RETRYABLE,
    /// The call was cancelled.
    Cancelled = sys::CURFEW_RETRY_CANCELLED,
}
