use crate::*;
use libcurfew::telemetry::{Event, Format, Kind, Outcome, Phase, SinkOptions};
use libcurfew::{Scope, Token};
use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixStream;

// Sinks hear the other tests too, so each of these picks out its own events.

fn time_out(name: &str) {
    let _scope = Scope::builder().name(name).enter(SHORT).unwrap();
    libcurfew::sleep(LONG).unwrap_err();
}

#[test]
fn a_callback_gets_starts_and_finishes_survives_a_panic_and_is_released() {
    let (sender, events) = channel();
    let sink = SinkOptions::new().starts().callback(move |event| {
        if event.name() == "callback" {
            sender.send(*event).unwrap();
            panic!("boom");
        }
    });
    time_out("callback");
    sink.unwrap().remove(LONG).unwrap();
    let [start, finish] = events.iter().collect::<Vec<_>>()[..] else { panic!("not two events") };
    assert_eq!((start.phase(), start.kind(), start.budget()), (Phase::Start, Kind::SCOPE, SHORT));
    assert_eq!((finish.outcome(), finish.raw().id), (Outcome::TIMEOUT, start.raw().id));
    assert!(finish.elapsed() >= SHORT);
}

#[test]
fn a_log_keeps_text_as_text() {
    let (ours, theirs) = UnixStream::pair().unwrap();
    ours.set_read_timeout(Some(LONG)).unwrap();
    let _sink = SinkOptions::new().log_fd(theirs, Format::Json).unwrap();
    Event::emit(Kind::USER, "say \"hi\"\n", "", 1).unwrap();
    let mut lines = BufReader::new(ours).lines();
    assert!(lines.any(|line| line.unwrap().contains(r#""say \"hi\"\n""#)));
    assert!(SinkOptions::new().log("/no/such/folder/log", Format::Logfmt).is_err());
}

#[test]
fn a_panic_in_an_observer_becomes_an_event_and_spares_the_others() {
    let collector = SinkOptions::new().problems_only().collector().unwrap();
    let token = Token::new().unwrap();
    let (second, ran) = witness();
    let _observers = (token.observe(|_| panic!("boom")), token.observe(|_| drop(second)));
    assert!(token.cancel());
    assert_eq!(ran.try_recv(), Ok(()));
    let event = std::iter::from_fn(|| collector.take()).find(|e| e.raw().parent == token.as_raw());
    assert_eq!(event.unwrap().kind(), Kind::OBSERVER_FAILED);
}

#[cfg(feature = "tracing")]
#[test]
fn a_timeout_reaches_tracing_as_a_warning() {
    use tracing::span::{Attributes, Id, Record};

    struct Lines(Sender<String>);
    impl tracing::Subscriber for Lines {
        fn event(&self, event: &tracing::Event<'_>) {
            let mut line = format!("{} {}", event.metadata().level(), event.metadata().target());
            event.record(&mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                line += &format!(" {field}={value:?}");
            });
            let _ = self.0.send(line);
        }
        fn enabled(&self, _: &tracing::Metadata<'_>) -> bool {
            true
        }
        fn new_span(&self, _: &Attributes<'_>) -> Id {
            Id::from_u64(1)
        }
        fn record(&self, _: &Id, _: &Record<'_>) {}
        fn record_follows_from(&self, _: &Id, _: &Id) {}
        fn enter(&self, _: &Id) {}
        fn exit(&self, _: &Id) {}
    }

    let (sender, lines) = channel();
    tracing::subscriber::set_global_default(Lines(sender)).unwrap();
    let _sink = SinkOptions::new().inline().tracing().unwrap();
    time_out("traced");
    let line = lines.try_iter().find(|line| line.contains(r#"name="traced""#)).unwrap();
    assert!(line.starts_with("WARN libcurfew message=scope"), "{line}");
    assert!(line.contains(r#"outcome="timeout""#) && line.contains("budget=20ms"), "{line}");
}
