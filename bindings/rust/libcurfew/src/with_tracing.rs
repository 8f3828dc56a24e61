use crate::telemetry::{Event, Outcome, Sink, SinkOptions};
use crate::{Reason, Result, FOREVER};
use tracing::Level;

impl SinkOptions {
    /// Adds a sink that passes events to `tracing`, with the target `libcurfew`: timeouts and
    /// errors at `WARN`, cancels at `INFO`, and the rest at `DEBUG`. With
    /// [`inline`](SinkOptions::inline) they fall inside the span that the work ran in.
    pub fn tracing(&self) -> Result<Sink> {
        self.callback(forward)
    }
}

fn present(text: &str) -> Option<&str> {
    (!text.is_empty()).then_some(text)
}

fn forward(event: &Event) {
    let raw = event.raw();
    // A level has to be a constant.
    macro_rules! at {
        ($level:expr) => {
            tracing::event!(
                target: "libcurfew",
                $level,
                phase = ?event.phase(),
                name = present(&event.name()),
                outcome = event.outcome().name(),
                reason = event.reason().map(Reason::name),
                limit = event.limit().map(tracing::field::debug),
                budget = (event.budget() != FOREVER).then(|| tracing::field::debug(event.budget())),
                elapsed = ?event.elapsed(),
                overrun = ?event.overrun(),
                call = present(&event.call()),
                strategy = present(&event.strategy()),
                detail = present(&event.detail()),
                attempt = (raw.attempt != 0).then_some(raw.attempt),
                error = (raw.error != 0).then_some(raw.error),
                value = (raw.value != 0).then_some(raw.value),
                id = raw.id,
                parent_id = raw.parent,
                "{}",
                event.kind().name()
            )
        };
    }
    match event.outcome() {
        Outcome::NONE | Outcome::OK => at!(Level::DEBUG),
        Outcome::CANCELLED => at!(Level::INFO),
        _ => at!(Level::WARN),
    }
}
