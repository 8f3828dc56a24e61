//! Child processes that obey the calling thread's scope, together with all that they start.
//!
//! When the scope stops, the whole tree gets a signal, then a grace period, then `SIGKILL`.
//!
//! ```
//! use libcurfew::process::Command;
//! use libcurfew::{Error, Scope};
//! use std::time::Duration;
//!
//! let greeting = Command::new("tr").args(["a-z", "A-Z"]).input("hello").run()?;
//! assert_eq!(greeting.stdout.bytes, b"HELLO");
//!
//! let _scope = Scope::enter(Duration::from_millis(50))?;
//! let failure = Command::new("sh").args(["-c", "sleep 60 & sleep 60"]).run().unwrap_err();
//! assert_eq!(failure.error, Error::TimedOut);
//! # Ok::<(), std::io::Error>(())
//! ```

mod child;
mod command;
mod output;

pub use child::Child;
pub use command::{Command, Stdio};
pub use output::{Captured, Failure, Output};
