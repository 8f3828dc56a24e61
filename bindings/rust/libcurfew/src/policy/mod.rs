//! Policies: how a call's limit is enforced, with retries, hedges and the like around it.
//!
//! ```
//! use libcurfew::policy::{Policy, Retry};
//! use std::time::Duration;
//!
//! let each_try = Policy::cooperative(Duration::from_millis(10))?;
//! let policy = each_try.retry(Retry { delay: Duration::from_millis(1), ..Retry::default() })?;
//!
//! let answer = policy.call(Duration::from_secs(60), |attempt| {
//!     if attempt.number() < 3 {
//!         libcurfew::sleep(libcurfew::FOREVER)?;
//!     }
//!     Ok::<_, libcurfew::Error>(42)
//! });
//! assert_eq!(answer, Ok(42));
//! # Ok::<(), libcurfew::Error>(())
//! ```
//!
//! A policy's type says what the work may borrow: see [`Attended`], [`Abandonable`] and [`Forked`].

mod attempt;
mod breaker;
mod bulkhead;
mod call;
mod composers;
mod result;

pub use attempt::Attempt;
pub use breaker::{Breaker, BreakerCounts, BreakerState};
pub use bulkhead::{Bulkhead, BulkheadCounts};
pub use call::{walk_away, Call};
pub use composers::{Adaptive, Backoff, Hedge, Retry, TwoPhase};
pub use result::{CallError, CallReport, Refusal, RetryEnd};

use crate::deadline::to_ns;
use crate::error::done;
use crate::ffi::sized;
use crate::{sys, Error, Result};
use std::ffi::CStr;
use std::marker::PhantomData;
use std::ptr;
use std::time::Duration;

/// The work runs on the calling thread, and has ended when the call returns. It may borrow.
#[derive(Debug)]
pub enum Attended {}

/// The call may return while the work still runs, so the work must own what it uses.
///
/// ```compile_fail,E0373
/// # use libcurfew::{policy::Policy, FOREVER};
/// let local = vec![1, 2, 3];
/// Policy::walk_away(FOREVER).unwrap().call(FOREVER, |_| Ok::<_, ()>(local.len()));
/// ```
#[derive(Debug)]
pub enum Abandonable {}

/// The work may run in a forked child, so only bytes come back.
#[derive(Debug)]
pub enum Forked {}

/// [`Attended`], [`Abandonable`] or [`Forked`].
pub trait Mode: sealed::Sealed {
    /// What the mode becomes inside a policy that can leave work behind.
    type Detached: Mode;
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Attended {}
    impl Sealed for super::Abandonable {}
    impl Sealed for super::Forked {}
}

impl Mode for Attended {
    type Detached = Abandonable;
}

impl Mode for Abandonable {
    type Detached = Abandonable;
}

impl Mode for Forked {
    type Detached = Forked;
}

/// How to limit a call. Clones share the policy's state, and any number of threads may use it.
#[derive(Debug)]
pub struct Policy<M = Attended> {
    raw: *mut sys::curfew_policy,
    mode: PhantomData<M>,
}

// SAFETY: a policy can't be changed once made, and its references are counted atomically.
unsafe impl<M> Send for Policy<M> {}
// SAFETY: likewise.
unsafe impl<M> Sync for Policy<M> {}

/// Zero is out of range in these fields, but C would take it for the default.
fn refuse_zeros(values: &[f64]) -> Result<()> {
    if values.contains(&0.0) {
        return Err(Error::Os(libc::EINVAL));
    }
    Ok(())
}

impl<M> Policy<M> {
    fn made_by(make: impl FnOnce(&mut *mut sys::curfew_policy) -> i32) -> Result<Self> {
        let mut raw = ptr::null_mut();
        done(make(&mut raw)).map(|()| Policy { raw, mode: PhantomData })
    }

    fn limiting(
        budget: Duration,
        strategy: &CStr,
        inner: *const sys::curfew_policy,
    ) -> Result<Self> {
        let options = sized!(curfew_timeout_opts { strategy: strategy.as_ptr(), inner });
        // SAFETY: the options, and the inner policy if there is one, outlive the call.
        Policy::made_by(|out| unsafe { sys::curfew_policy_timeout(to_ns(budget), &options, out) })
    }
}

impl Policy<Attended> {
    /// The work [checks](crate::check), or blocks in libcurfew.
    pub fn cooperative(budget: Duration) -> Result<Self> {
        Policy::limiting(budget, sys::CURFEW_COOPERATIVE, ptr::null())
    }

    /// The sockets given to [`Attempt::watch_socket`] are shut down, which ends plain blocking calls.
    pub fn closeable(budget: Duration) -> Result<Self> {
        Policy::limiting(budget, sys::CURFEW_CLOSEABLE, ptr::null())
    }

    /// The work's scope [interrupts](crate::ScopeBuilder::interrupt) its blocked system calls.
    pub fn interrupting_calls(budget: Duration) -> Result<Self> {
        let flags = sys::CURFEW_POLICY_INTERRUPT_CALLS as u64;
        let options = sized!(curfew_timeout_opts { flags });
        // SAFETY: the options outlive the call.
        Policy::made_by(|out| unsafe { sys::curfew_policy_timeout(to_ns(budget), &options, out) })
    }

    /// A signal makes blocking system calls fail with `EINTR`. Much of `std` retries those.
    pub fn interrupt(budget: Duration) -> Result<Self> {
        Policy::limiting(budget, sys::CURFEW_INTERRUPT, ptr::null())
    }
}

impl Policy<Abandonable> {
    /// The work runs on a pool, and the caller returns on time whatever it does. The policy and its
    /// clones run 64 attempts at a time, abandoned ones included; further calls wait.
    pub fn walk_away(budget: Duration) -> Result<Self> {
        Policy::limiting(budget, sys::CURFEW_WALK_AWAY, ptr::null())
    }

    /// The same, with at most `threads` attempts at a time.
    pub fn walk_away_on(threads: u32, budget: Duration) -> Result<Self> {
        refuse_zeros(&[threads.into()])?;
        let options =
            sized!(curfew_timeout_opts { strategy: sys::CURFEW_WALK_AWAY.as_ptr(), threads });
        // SAFETY: the options outlive the call.
        Policy::made_by(|out| unsafe { sys::curfew_policy_timeout(to_ns(budget), &options, out) })
    }
}

impl Policy<Forked> {
    /// The work runs in a forked child, which is killed.
    pub fn subprocess(budget: Duration) -> Result<Self> {
        Policy::limiting(budget, sys::CURFEW_SUBPROCESS, ptr::null())
    }
}

impl<M: Mode> Policy<M> {
    /// Puts one more limit around this policy, such as a total for all of its retries.
    pub fn timeout(&self, budget: Duration) -> Result<Policy<M>> {
        Policy::limiting(budget, sys::CURFEW_COOPERATIVE, self.raw)
    }

    /// The same, but this policy runs on a pool, as the work does under [`Policy::walk_away`].
    pub fn walked_away(&self, budget: Duration) -> Result<Policy<M::Detached>> {
        Policy::limiting(budget, sys::CURFEW_WALK_AWAY, self.raw)
    }
}

impl<M> Clone for Policy<M> {
    fn clone(&self) -> Self {
        // SAFETY: the policy is alive.
        Policy { raw: unsafe { sys::curfew_policy_retain(self.raw) }, mode: PhantomData }
    }
}

impl<M> Drop for Policy<M> {
    fn drop(&mut self) {
        // SAFETY: this reference is ours.
        unsafe { sys::curfew_policy_free(self.raw) }
    }
}

/// The attempts that this process has walked away from, hedges that lost included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AbandonedCounts {
    /// How many there have been.
    pub total: u64,
    /// How many of them haven't ended.
    pub running: u64,
}

/// Counts the abandoned attempts.
pub fn abandoned_counts() -> AbandonedCounts {
    let mut counts = sized!(curfew_abandoned_counts {});
    // SAFETY: the counts have their size.
    unsafe { sys::curfew_abandoned_count(&mut counts) };
    AbandonedCounts { total: counts.total, running: counts.running }
}
