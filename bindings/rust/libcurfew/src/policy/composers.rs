use super::attempt::{EXCUSED_FOR_GOOD, FAILED_FOR_GOOD};
use super::{refuse_zeros, Attended, Mode, Policy};
use crate::deadline::{from_ns, to_ns, to_option_ns, to_positive_ns};
use crate::ffi::sized;
use crate::{sys, Result, FOREVER};
use std::ffi::c_void;
use std::ptr;
use std::time::Duration;

const IDEMPOTENT: u64 = sys::CURFEW_POLICY_IDEMPOTENT as u64;

/// The wait before retry `n`, from 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Backoff {
    /// `delay`.
    Constant,
    /// `delay * n`.
    Linear,
    /// `delay * multiplier^(n - 1)`, where the multiplier is at least 1.
    Exponential(f64),
}

/// For [`Policy::retry`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retry {
    /// The most attempts, counting the first: 4.
    pub attempts: u16,
    /// Constant by default.
    pub backoff: Backoff,
    /// 2 s.
    pub delay: Duration,
    /// No wait is longer: no cap by default.
    pub max_delay: Duration,
    /// From 0 (the default) to 1: each wait varies at random by up to this share either way.
    pub jitter: f64,
    /// gRPC's throttle: the size of the bucket, or 0 (the default) for none.
    pub throttle_tokens: f64,
    /// What a success adds to the bucket: 0.1.
    pub throttle_ratio: f64,
}

impl Default for Retry {
    fn default() -> Retry {
        Retry {
            attempts: 4,
            backoff: Backoff::Constant,
            delay: Duration::from_secs(2),
            max_delay: FOREVER,
            jitter: 0.0,
            throttle_tokens: 0.0,
            throttle_ratio: 0.1,
        }
    }
}

/// For [`Policy::hedged`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hedge {
    /// The most attempts, counting the first: 2, and at most 16.
    pub attempts: u16,
    /// From one attempt to the next: 2 s.
    pub delay: Duration,
    /// If set, after 20 calls the delay is this quantile of the last 1,000.
    pub quantile: Option<f64>,
    /// How many extra attempts each call earns: 0.1.
    pub extra_load: f64,
    /// How many can be saved up: 10.
    pub burst: f64,
}

impl Default for Hedge {
    fn default() -> Hedge {
        let delay = Duration::from_secs(2);
        Hedge { attempts: 2, delay, quantile: None, extra_load: 0.1, burst: 10.0 }
    }
}

/// For [`Policy::two_phase`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TwoPhase {
    /// How long the work has to stop when told: 500 ms.
    pub grace: Duration,
    /// The limit on the second run: 1 s.
    pub hard_budget: Duration,
}

impl Default for TwoPhase {
    fn default() -> TwoPhase {
        TwoPhase { grace: Duration::from_millis(500), hard_budget: Duration::from_secs(1) }
    }
}

/// For [`Policy::adaptive`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Adaptive {
    /// The budget is this times the estimate: 1.5.
    pub multiplier: f64,
    /// The least budget: 25 ms.
    pub floor: Duration,
    /// The most, and the first: 30 s.
    pub ceiling: Duration,
    /// Of the latest samples: 0.99.
    pub quantile: f64,
    /// How many samples are kept: 200.
    pub window: u32,
}

impl Default for Adaptive {
    fn default() -> Adaptive {
        let (floor, ceiling) = (Duration::from_millis(25), Duration::from_secs(30));
        Adaptive { multiplier: 1.5, floor, ceiling, quantile: 0.99, window: 200 }
    }
}

unsafe extern "C" fn retryable(_: *mut c_void, failure: *const sys::curfew_result) -> i32 {
    // SAFETY: the result is valid for the call.
    i32::from(!matches!(unsafe { (*failure).code }, FAILED_FOR_GOOD | EXCUSED_FOR_GOOD))
}

/// Each of these fails with `EINVAL` for a value out of range. Using any but `adaptive` declares
/// that the work can safely run twice.
impl<M: Mode> Policy<M> {
    /// Tries again after an error or a timeout of this policy, unless the work
    /// [gave up](super::Attempt::give_up). A wait that can't end in time isn't begun.
    pub fn retry(&self, retry: Retry) -> Result<Policy<M>> {
        let (backoff, multiplier) = match retry.backoff {
            Backoff::Constant => (sys::CURFEW_BACKOFF_CONSTANT, 1.0),
            Backoff::Linear => (sys::CURFEW_BACKOFF_LINEAR, 1.0),
            Backoff::Exponential(multiplier) => (sys::CURFEW_BACKOFF_EXPONENTIAL, multiplier),
        };
        refuse_zeros(&[retry.attempts.into(), multiplier, retry.throttle_ratio])?;
        let options = sized!(curfew_retry_opts {
            inner: self.raw,
            flags: IDEMPOTENT,
            attempts: retry.attempts.into(),
            backoff,
            delay: to_option_ns(retry.delay),
            max_delay: to_positive_ns(retry.max_delay),
            multiplier,
            jitter: retry.jitter,
            throttle_tokens: retry.throttle_tokens,
            throttle_ratio: retry.throttle_ratio,
            retryable: Some(retryable),
        });
        // SAFETY: the options and the inner policy outlive the call.
        Policy::made_by(|out| unsafe { sys::curfew_policy_retry(&options, out) })
    }

    /// Starts further attempts while the first is slow. The first success wins; the others are
    /// cancelled, and what they return is dropped.
    pub fn hedged(&self, hedge: Hedge) -> Result<Policy<M::Detached>> {
        self.hedging(0, hedge)
    }

    /// The same, with at most `threads` attempts at a time over all its calls, in place of 256.
    pub fn hedged_on(&self, threads: u32, hedge: Hedge) -> Result<Policy<M::Detached>> {
        refuse_zeros(&[threads.into()])?;
        self.hedging(threads, hedge)
    }

    fn hedging(&self, threads: u32, hedge: Hedge) -> Result<Policy<M::Detached>> {
        let Hedge { attempts, delay, quantile, extra_load, burst } = hedge;
        refuse_zeros(&[attempts.into(), quantile.unwrap_or(1.0), extra_load, burst])?;
        let options = sized!(curfew_hedge_opts {
            inner: self.raw,
            flags: IDEMPOTENT,
            attempts: attempts.into(),
            delay: to_option_ns(delay),
            quantile: quantile.unwrap_or(0.0),
            extra_load,
            burst,
            threads,
            retryable: Some(retryable),
        });
        // SAFETY: the options and the inner policy outlive the call.
        Policy::made_by(|out| unsafe { sys::curfew_policy_hedged(&options, out) })
    }

    /// Gives each call a budget learnt from the calls before it. That is the ceiling until there are
    /// 20 samples.
    pub fn adaptive(&self, adaptive: Adaptive) -> Result<Policy<M>> {
        self.adaptive_after(adaptive.window.min(20), adaptive)
    }

    /// The same, with another number of samples, which is at most the window.
    pub fn adaptive_after(&self, samples: u32, adaptive: Adaptive) -> Result<Policy<M>> {
        refuse_zeros(&[
            samples.into(),
            adaptive.multiplier,
            adaptive.quantile,
            adaptive.window.into(),
        ])?;
        let options = sized!(curfew_adaptive_opts {
            inner: self.raw,
            multiplier: adaptive.multiplier,
            floor: to_positive_ns(adaptive.floor),
            ceiling: to_positive_ns(adaptive.ceiling),
            quantile: adaptive.quantile,
            window: adaptive.window.into(),
            min_samples: samples.into(),
        });
        // SAFETY: the options and the inner policy outlive the call.
        Policy::made_by(|out| unsafe { sys::curfew_policy_adaptive(&options, out) })
    }

    /// The budget that an adaptive policy would give now; `None` for another kind.
    pub fn adaptive_budget(&self) -> Option<Duration> {
        // SAFETY: the policy is alive, and the key may be null.
        let budget = unsafe { sys::curfew_adaptive_budget(self.raw, ptr::null()) };
        (budget >= 0).then(|| from_ns(budget))
    }
}

impl Policy<Attended> {
    /// Runs the work on a pool under this policy, for `soft_budget`. If it hasn't stopped after the
    /// grace it is abandoned, and run again from the start under `hard`.
    pub fn two_phase<H: Mode>(
        &self,
        soft_budget: Duration,
        hard: &Policy<H>,
        phases: TwoPhase,
    ) -> Result<Policy<H::Detached>> {
        self.phasing(0, soft_budget, hard, phases)
    }

    /// The same, with at most `threads` first runs at a time, in place of 256.
    pub fn two_phase_on<H: Mode>(
        &self,
        threads: u32,
        soft_budget: Duration,
        hard: &Policy<H>,
        phases: TwoPhase,
    ) -> Result<Policy<H::Detached>> {
        refuse_zeros(&[threads.into()])?;
        self.phasing(threads, soft_budget, hard, phases)
    }

    fn phasing<H: Mode>(
        &self,
        threads: u32,
        soft_budget: Duration,
        hard: &Policy<H>,
        phases: TwoPhase,
    ) -> Result<Policy<H::Detached>> {
        let options = sized!(curfew_two_phase_opts {
            soft: self.raw,
            hard: hard.raw,
            flags: IDEMPOTENT,
            grace: to_option_ns(phases.grace),
            hard_budget: to_positive_ns(phases.hard_budget),
            threads: threads.into(),
        });
        let soft_budget = to_ns(soft_budget);
        // SAFETY: the options and both policies outlive the call.
        Policy::made_by(|out| unsafe { sys::curfew_policy_two_phase(soft_budget, &options, out) })
    }
}
