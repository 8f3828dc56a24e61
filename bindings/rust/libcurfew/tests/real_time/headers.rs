use crate::*;
use libcurfew::headers::{format_remaining, AdmitOptions, Header, Trail};
use libcurfew::Deadline;

#[test]
fn every_header_comes_back_no_earlier_than_it_was_sent() {
    use Header::*;
    for header in [Timex, TimexWall, Grpc, Connect, Envoy, EnvoyUpstream, EnvoyPerTry] {
        let sent = Deadline::after(LONG);
        let value = header.format(sent, &Trail::default()).unwrap().unwrap();
        let named = Header::named(header.name().to_uppercase()).unwrap();
        let got = named.parse(&value).unwrap().unwrap().deadline;
        // The wall form goes through two clocks.
        assert!(got + SHORT >= sent && got < sent + LONG, "{value}");
    }
    assert_eq!(Grpc.format(Deadline::NEVER, &Trail::default()), Ok(None));
    assert_eq!(format_remaining(Deadline::NEVER), None);
}

#[test]
fn bad_values_and_origins_are_errors() {
    assert!(Header::Grpc.parse("").unwrap().is_none());
    assert!(!Header::Grpc.parse(b"5\xff").unwrap_err().why.is_empty());
    for origin in ["a\r\nb", "a\0b", &"a".repeat(65), &"a".repeat(500)] {
        let trail = Trail { origin: origin.into(), depth: 0 };
        assert!(Header::Timex.format(LONG, &trail).is_err());
        assert!(AdmitOptions::new().origin(origin).is_err());
    }
}

#[test]
fn admission_applies_the_servers_limits() {
    let limits = AdmitOptions::new().default_budget(LONG).max_depth(2).origin("edge").unwrap();
    let plain = limits.admit([("grpc-timeout", "nonsense")]).unwrap();
    assert!(plain.deadline.remaining() <= LONG && plain.header.is_none());
    assert_eq!(plain.trail, Trail { origin: "edge".into(), depth: 0 });

    let both = [("x-timex-deadline", "ms=90000;origin=a;depth=2"), ("grpc-timeout", "1M")];
    let tightest = limits.admit(both).unwrap();
    assert_eq!((tightest.header, tightest.trail.depth), (Some(Header::Grpc), 2));

    let refuse = |value| limits.admit([("X-TIMEx-Deadline", value)]).unwrap_err();
    assert_eq!((refuse("ms=0").status, refuse("ms=0").outcome), (503, "expired-on-arrival"));
    assert_eq!(refuse("ms=9000;depth=3").outcome, "max-depth-exceeded");
}
