use super::{Mode, Policy};
use crate::deadline::to_positive_ns;
use crate::ffi::sized;
use crate::{sys, Result, FOREVER};
use std::time::Duration;

/// For [`Policy::bulkhead`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bulkhead {
    /// How many calls may wait for a place: none by default.
    pub queue: u64,
    /// How long one waits: by default, until its scope stops.
    pub max_wait: Duration,
}

impl Default for Bulkhead {
    fn default() -> Bulkhead {
        Bulkhead { queue: 0, max_wait: FOREVER }
    }
}

/// What a bulkhead knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BulkheadCounts {
    /// The calls that have a place.
    pub running: u64,
    /// Those that wait for one.
    pub queued: u64,
    /// Since the policy was made, those that were stopped in the queue included.
    pub refused: u64,
}

impl<M: Mode> Policy<M> {
    /// At most `places` calls at a time. Others wait in order of arrival; one that finds the queue
    /// full is [refused](super::CallError::refusal) at once.
    pub fn bulkhead(&self, places: u32, bulkhead: Bulkhead) -> Result<Policy<M>> {
        let options = sized!(curfew_bulkhead_opts {
            inner: self.raw,
            queue: bulkhead.queue,
            max_wait: to_positive_ns(bulkhead.max_wait),
        });
        // SAFETY: the options and the inner policy outlive the call.
        Policy::made_by(|out| unsafe { sys::curfew_policy_bulkhead(places, &options, out) })
    }

    /// For a bulkhead; `None` for another kind of policy.
    pub fn bulkhead_counts(&self) -> Option<BulkheadCounts> {
        let mut raw = sized!(curfew_bulkhead_counts {});
        // SAFETY: the policy is alive, and the counts have their size.
        let code = unsafe { sys::curfew_bulkhead_count(self.raw, &mut raw) };
        let sys::curfew_bulkhead_counts { running, queued, refused, .. } = raw;
        (code == 0).then_some(BulkheadCounts { running, queued, refused })
    }
}
