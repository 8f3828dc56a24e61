use crate::telemetry::Outcome;
use crate::{Error, Reason};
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
    /// The strategy couldn't run the work, or a subprocess crashed (`ECHILD`).
    Library(Error),
}

impl<E: fmt::Display> fmt::Display for CallError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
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
    /// The work finished after its deadline.
    pub late: bool,
    /// Some attempt was still running, and was left behind.
    pub abandoned: bool,
}
