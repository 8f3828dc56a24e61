//! The tests that can share a process. The frozen clock's are in their own.

mod answers;
mod groups;
mod guards;
mod headers;
mod interrupting;
mod io;
mod policies;
mod processes;
mod scopes;
mod telemetry;
mod timers;
#[cfg(feature = "tokio")]
mod with_tokio;

use std::sync::mpsc::{channel, Receiver, Sender};
use std::time::Duration;

const SHORT: Duration = Duration::from_millis(20);
/// Longer than anything here takes, even on a busy machine.
const LONG: Duration = Duration::from_secs(30);

/// Tells its receiver when it is dropped.
#[derive(Debug)]
struct Witness(Sender<()>);

fn witness() -> (Witness, Receiver<()>) {
    let (sender, receiver) = channel();
    (Witness(sender), receiver)
}

impl Drop for Witness {
    fn drop(&mut self) {
        let _ = self.0.send(());
    }
}

/// The message that `work` panics with.
fn panic_of<T>(work: impl FnOnce() -> T) -> &'static str {
    let payload = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).err().unwrap();
    payload.downcast_ref::<&str>().unwrap()
}
