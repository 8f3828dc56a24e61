//! Events for everything that libcurfew times, stops or refuses, and the sinks that receive them.
//!
//! ```
//! use libcurfew::telemetry::{Outcome, SinkOptions};
//! use libcurfew::{Scope, FOREVER};
//! use std::time::Duration;
//!
//! let collector = SinkOptions::new().collector()?;
//! let scope = Scope::builder().name("login").enter(Duration::from_millis(1))?;
//! assert!(libcurfew::sleep(FOREVER).is_err());
//! drop(scope);
//!
//! let event = collector.take().unwrap();
//! assert_eq!((&*event.name(), event.outcome()), ("login", Outcome::TIMEOUT));
//! # Ok::<(), libcurfew::Error>(())
//! ```

mod event;
mod sink;

pub use event::{Event, Kind, Outcome, Phase};
pub use sink::{Collector, Counts, Format, Sink, SinkOptions};

use crate::error::done;
use crate::{sys, Result};

/// Whether a sink is installed or a tracer attached.
pub fn is_active() -> bool {
    // SAFETY: it takes no arguments.
    unsafe { sys::curfew_telemetry_active() != 0 }
}

/// Makes the calling thread's spans part of the trace that a W3C `traceparent` names, until it is
/// called with an empty or unreadable one.
pub fn set_traceparent(value: impl AsRef<[u8]>) -> Result<()> {
    let value = value.as_ref();
    // SAFETY: the length is the value's.
    done(unsafe { sys::curfew_set_traceparent(value.as_ptr().cast(), value.len()) })
}
