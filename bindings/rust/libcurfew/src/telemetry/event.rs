use crate::deadline::from_ns;
use crate::error::done;
use crate::ffi::{copy_text, sized, static_text, text_in};
use crate::{sys, Limit, Reason, Result};
use std::borrow::Cow;
use std::fmt;
use std::time::{Duration, SystemTime};

/// What an event is about. Later versions add kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kind(pub i32);

impl Kind {
    /// A scope.
    pub const SCOPE: Kind = Kind(sys::CURFEW_EVENT_SCOPE);
    /// A function run under a strategy.
    pub const CALL: Kind = Kind(sys::CURFEW_EVENT_CALL);
    /// A policy around other policies.
    pub const COMPOSER: Kind = Kind(sys::CURFEW_EVENT_COMPOSER);
    /// One attempt of a hedged call.
    pub const HEDGE: Kind = Kind(sys::CURFEW_EVENT_HEDGE);
    /// One attempt of a retried call.
    pub const RETRY: Kind = Kind(sys::CURFEW_EVENT_RETRY);
    /// A child process.
    pub const PROCESS: Kind = Kind(sys::CURFEW_EVENT_PROCESS);
    /// A limit of the shim ran out.
    pub const INJECTED: Kind = Kind(sys::CURFEW_EVENT_INJECTED);
    /// A caller returned while its work went on.
    pub const ABANDONED: Kind = Kind(sys::CURFEW_EVENT_ABANDONED);
    /// An observer couldn't run, or panicked.
    pub const OBSERVER_FAILED: Kind = Kind(sys::CURFEW_EVENT_OBSERVER_FAILED);
    /// A sender's wall clock is far from ours.
    pub const CLOCK_SKEW: Kind = Kind(sys::CURFEW_EVENT_CLOCK_SKEW);
    /// A request was refused.
    pub const HEADER_REJECTED: Kind = Kind(sys::CURFEW_EVENT_HEADER_REJECTED);
    /// A header made no sense.
    pub const HEADER_UNREADABLE: Kind = Kind(sys::CURFEW_EVENT_HEADER_UNREADABLE);
    /// A scope is still open well past its deadline.
    pub const STILL_RUNNING: Kind = Kind(sys::CURFEW_EVENT_STILL_RUNNING);
    /// A token was released after its own deadline ran out.
    pub const TOKEN: Kind = Kind(sys::CURFEW_EVENT_TOKEN);
    /// From here up, the meaning is yours.
    pub const USER: Kind = Kind(sys::CURFEW_EVENT_USER);

    /// The name that logs use.
    pub fn name(self) -> &'static str {
        // SAFETY: any kind is valid, and the string is static.
        unsafe { static_text(sys::curfew_event_kind_name(self.0)) }
    }
}

/// How the work ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Outcome(pub i32);

impl Outcome {
    /// A start, or an instant that is neither good nor bad.
    pub const NONE: Outcome = Outcome(sys::CURFEW_OUTCOME_NONE);
    /// It succeeded.
    pub const OK: Outcome = Outcome(sys::CURFEW_OUTCOME_OK);
    /// It failed.
    pub const ERROR: Outcome = Outcome(sys::CURFEW_OUTCOME_ERROR);
    /// It was cancelled.
    pub const CANCELLED: Outcome = Outcome(sys::CURFEW_OUTCOME_CANCELLED);
    /// A limit ran out.
    pub const TIMEOUT: Outcome = Outcome(sys::CURFEW_OUTCOME_TIMEOUT);
    /// Two-phase: the first strategy stopped it.
    pub const SOFT_TIMEOUT: Outcome = Outcome(sys::CURFEW_OUTCOME_SOFT_TIMEOUT);
    /// Two-phase: the second one ran out too.
    pub const HARD_TIMEOUT: Outcome = Outcome(sys::CURFEW_OUTCOME_HARD_TIMEOUT);

    /// The name that logs use.
    pub fn name(self) -> &'static str {
        // SAFETY: any outcome is valid, and the string is static.
        unsafe { static_text(sys::curfew_outcome_name(self.0)) }
    }
}

/// Which end of some work an event marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Phase {
    /// Neither: it has no length.
    Instant,
    /// The start.
    Start,
    /// The finish.
    Finish,
}

/// One event. Its strings are empty where they don't apply.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Event(pub(super) sys::curfew_event);

impl Event {
    /// Reports an instant of your own to the sinks and tracers, as part of the current scope.
    pub fn emit(kind: Kind, name: &str, detail: &str, value: i64) -> Result<()> {
        let parent = crate::current().map_or(0, |scope| scope.as_raw());
        let budget = sys::CURFEW_FOREVER;
        let mut event = sized!(curfew_event { kind: kind.0, parent, budget, value });
        copy_text(&mut event.name, name);
        copy_text(&mut event.detail, detail);
        // SAFETY: the event has its size.
        done(unsafe { sys::curfew_event_emit(&event) })
    }

    /// The whole record, with its ids, attempt, error code and value.
    pub fn raw(&self) -> &sys::curfew_event {
        &self.0
    }

    /// What it is about.
    pub fn kind(&self) -> Kind {
        Kind(self.0.kind)
    }

    /// Which end of the work it marks.
    pub fn phase(&self) -> Phase {
        match self.0.phase {
            sys::CURFEW_PHASE_START => Phase::Start,
            sys::CURFEW_PHASE_FINISH => Phase::Finish,
            _ => Phase::Instant,
        }
    }

    /// How the work ended.
    pub fn outcome(&self) -> Outcome {
        Outcome(self.0.outcome)
    }

    /// Why it was stopped, if it was.
    pub fn reason(&self) -> Option<Reason> {
        Reason::from_raw(self.0.reason)
    }

    /// Which limit ran out, if one did.
    pub fn limit(&self) -> Option<Limit> {
        Limit::from_raw(self.0.limit)
    }

    /// The limit's length, or [`FOREVER`](crate::FOREVER).
    pub fn budget(&self) -> Duration {
        from_ns(self.0.budget)
    }

    /// The time since the start.
    pub fn elapsed(&self) -> Duration {
        from_ns(self.0.elapsed)
    }

    /// The time since the stop, or else since the deadline.
    pub fn overrun(&self) -> Duration {
        from_ns(self.0.overrun)
    }

    /// When it happened.
    pub fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_nanos(self.0.time.max(0) as u64)
    }

    /// The name of the scope, or the key of the call.
    pub fn name(&self) -> Cow<'_, str> {
        text_in(&self.0.name)
    }

    /// The strategy or composer.
    pub fn strategy(&self) -> Cow<'_, str> {
        text_in(&self.0.strategy)
    }

    /// The call that was blocked when the work was stopped.
    pub fn call(&self) -> Cow<'_, str> {
        text_in(&self.0.call)
    }

    /// More, as the kind says.
    pub fn detail(&self) -> Cow<'_, str> {
        text_in(&self.0.detail)
    }

    /// The service that set the deadline which ran out, if a header named it.
    pub fn origin(&self) -> Cow<'_, str> {
        text_in(&self.0.origin)
    }

    /// Whether the work ended past its deadline without being stopped, or hasn't ended yet.
    pub fn is_overdue(&self) -> bool {
        self.0.flags & sys::CURFEW_EVENT_OVERDUE as u32 != 0
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Event")
            .field("kind", &self.kind().name())
            .field("phase", &self.phase())
            .field("name", &self.name())
            .field("outcome", &self.outcome().name())
            .field("elapsed", &self.elapsed())
            .finish_non_exhaustive()
    }
}
