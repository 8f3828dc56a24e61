use super::attempt::{EXCUSED, EXCUSED_FOR_GOOD};
use super::{refuse_zeros, Mode, Policy};
use crate::deadline::{from_ns, to_positive_ns};
use crate::ffi::{contain, drop_box, sized};
use crate::{sys, Result};
use std::ffi::c_void;
use std::time::Duration;

/// For [`Policy::breaker`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Breaker {
    /// The share of errors and timeouts that opens it: 0.5.
    pub failure_ratio: Option<f64>,
    /// The share of timeouts alone that opens it: none by default.
    pub timeout_ratio: Option<f64>,
    /// Over which calls are counted: 30 s.
    pub window: Duration,
    /// It stays closed with fewer calls in the window: 20.
    pub min_calls: u32,
    /// From opening to the first probe: 5 s.
    pub open_for: Duration,
    /// This many successes close it, and one failure opens it again: 1.
    pub probes: u32,
}

impl Default for Breaker {
    fn default() -> Breaker {
        Breaker {
            failure_ratio: Some(0.5),
            timeout_ratio: None,
            window: Duration::from_secs(30),
            min_calls: 20,
            open_for: Duration::from_secs(5),
            probes: 1,
        }
    }
}

/// What a breaker does with a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BreakerState {
    /// Lets it through, and counts it.
    Closed,
    /// Refuses it.
    Open,
    /// Lets it through only as one of a few probes.
    HalfOpen,
}

impl BreakerState {
    fn from_raw(raw: i32) -> BreakerState {
        match raw {
            sys::CURFEW_BREAKER_CLOSED => BreakerState::Closed,
            sys::CURFEW_BREAKER_OPEN => BreakerState::Open,
            _ => BreakerState::HalfOpen,
        }
    }
}

/// What a breaker knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BreakerCounts {
    /// An open one becomes half open only when a call comes.
    pub state: BreakerState,
    /// In the window.
    pub calls: u64,
    /// Among them, timeouts included.
    pub failures: u64,
    /// Among them.
    pub timeouts: u64,
    /// Since the policy was made.
    pub refused: u64,
    /// If it is open, the time until it lets a probe through.
    pub open_for: Duration,
}

unsafe extern "C" fn is_failure(_: *mut c_void, error: *const sys::curfew_result) -> i32 {
    // SAFETY: the result is valid for the call.
    i32::from(!matches!(unsafe { (*error).code }, EXCUSED | EXCUSED_FOR_GOOD))
}

unsafe extern "C" fn changed<F: Fn(BreakerState, BreakerState)>(
    listener: *mut c_void,
    from: i32,
    to: i32,
) {
    // SAFETY: the policy keeps the listener until it is gone.
    let listener = unsafe { &*listener.cast::<F>() };
    contain(|| listener(BreakerState::from_raw(from), BreakerState::from_raw(to)));
}

impl<M: Mode> Policy<M> {
    /// A circuit breaker: while too many calls fail, the next ones are
    /// [refused](super::CallError::refusal) at once. Work that outlasts any limit counts as a
    /// timeout. A cancel isn't counted, and an [excused](super::Attempt::excuse) error is a success.
    pub fn breaker(&self, breaker: Breaker) -> Result<Policy<M>> {
        self.breaker_with(breaker, |_, _| ())
    }

    /// The same, and `on_change` hears of the changes of state, from and to, one at a time and in
    /// order, on the thread of some call.
    pub fn breaker_with<F>(&self, breaker: Breaker, on_change: F) -> Result<Policy<M>>
    where
        F: Fn(BreakerState, BreakerState) + Send + Sync + 'static,
    {
        let Breaker { failure_ratio, timeout_ratio, window, min_calls, open_for, probes } = breaker;
        let ratios = [failure_ratio, timeout_ratio].map(|ratio| ratio.unwrap_or(1.0).max(0.0));
        refuse_zeros(&[ratios[0], ratios[1], min_calls.into(), probes.into()])?;
        let context = Box::into_raw(Box::new(on_change)).cast();
        let options = sized!(curfew_breaker_opts {
            inner: self.raw,
            failure_ratio: failure_ratio.unwrap_or(-1.0),
            timeout_ratio: timeout_ratio.unwrap_or(0.0),
            window: to_positive_ns(window),
            open_for: to_positive_ns(open_for),
            min_calls,
            probes,
            is_failure: Some(is_failure),
            on_change: Some(changed::<F>),
            context,
            release: Some(drop_box::<F>),
        });
        // SAFETY: the options and the inner policy outlive the call.
        Policy::made_by(|out| unsafe { sys::curfew_policy_breaker(&options, out) })
            // SAFETY: after a failure, the box is still ours.
            .inspect_err(|_| unsafe { drop_box::<F>(context) })
    }

    /// For a breaker; `None` for another kind of policy.
    pub fn breaker_counts(&self) -> Option<BreakerCounts> {
        let mut raw = sized!(curfew_breaker_counts {});
        // SAFETY: the policy is alive, and the counts have their size.
        (unsafe { sys::curfew_breaker_count(self.raw, &mut raw) } == 0).then(|| BreakerCounts {
            state: BreakerState::from_raw(raw.state as i32),
            calls: raw.calls,
            failures: raw.failures,
            timeouts: raw.timeouts,
            refused: raw.refused,
            open_for: from_ns(raw.open_for),
        })
    }
}
