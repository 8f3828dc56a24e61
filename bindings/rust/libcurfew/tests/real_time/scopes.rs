use crate::*;
use libcurfew::{check, current, sleep, Deadline, Error, Limit, Reason, Scope, Token, FOREVER};
use std::thread;
use std::time::{Instant, SystemTime};

#[test]
fn the_inline_check_sees_each_deadline_and_never_early() {
    // Long enough for the library to swap the gate's words, several times over.
    for _ in 0..5 {
        let start = Instant::now();
        let scope = Scope::enter(SHORT).unwrap();
        while check().is_ok() {
            assert!(start.elapsed() < LONG);
        }
        assert!(start.elapsed() >= SHORT);
        assert_eq!(check(), Err(Error::TimedOut));
        assert_eq!(scope.leave(), Err(Error::TimedOut));
        assert_eq!(check(), Ok(()));
    }
}

#[test]
fn a_check_before_the_first_scope_does_not_hide_a_later_cancel() {
    assert_eq!(check(), Ok(()));
    let scope = Scope::enter(FOREVER).unwrap();
    assert_eq!(check(), Ok(()));
    let handle = scope.token_ref();
    let won = thread::spawn(move || (check(), handle.cancel(), check())).join().unwrap();
    assert_eq!(won, (Ok(()), true, Ok(())));
    assert_eq!(check(), Err(Error::Cancelled));
}

#[test]
fn zero_has_expired_and_huge_is_no_limit() {
    assert_eq!(libcurfew::timeout(Duration::ZERO, check), Err(Error::TimedOut));
    let _scope = Scope::enter(Duration::from_secs(u64::MAX / 2)).unwrap();
    assert_eq!(Deadline::current(), Deadline::NEVER);
    assert_eq!(Deadline::NEVER.remaining(), FOREVER);
    assert_eq!(Deadline::now() + FOREVER, Deadline::NEVER);
    assert!(Deadline::from_wall(SystemTime::UNIX_EPOCH).unwrap().is_expired());
    let _idle = Scope::builder().idle(Duration::ZERO).enter(LONG).unwrap();
    let (ours, _theirs) = std::os::unix::net::UnixStream::pair().unwrap();
    assert!(libcurfew::io::Scoped::new(ours).read_exact_counted(&mut [0]).is_err());
    assert_eq!(_idle.leave_with_report().unwrap().limit, Some(Limit::Idle));
}

#[test]
fn the_report_names_the_outer_scope_that_ran_out() {
    let outer = Scope::builder().name(&"é".repeat(40)).enter(SHORT).unwrap();
    let inner = Scope::enter(LONG).unwrap();
    assert_eq!(sleep(FOREVER), Err(Error::TimedOut));
    let report = inner.leave_with_report().unwrap();
    assert_eq!((report.token, &report.name), (outer.token_ref(), &"é".repeat(31)));
    assert_eq!((report.limit, report.budget), (Some(Limit::Total), SHORT));
    assert_eq!(report.verdict(), Err(Error::TimedOut));
    assert!(report.used >= SHORT);
}

#[test]
fn a_shield_hides_a_stop_for_its_grace() {
    let outer = Scope::enter(LONG).unwrap();
    outer.token_ref().cancel();
    assert_eq!(libcurfew::shield(LONG, || sleep(SHORT)), Ok(()));
    let shield = Scope::builder().grace(SHORT).enter(LONG).unwrap();
    assert_eq!(sleep(FOREVER), Err(Error::TimedOut));
    assert_eq!(shield.leave_with_report().unwrap().limit, Some(Limit::Grace));
    assert_eq!(check(), Err(Error::Cancelled));
}

#[test]
fn a_panic_ends_the_scope() {
    assert_eq!(panic_of(|| libcurfew::timeout::<(), Error>(LONG, || panic!("boom"))), "boom");
    assert_eq!(current(), None);
}

#[test]
fn a_token_lives_as_long_as_a_clone_and_passes_its_reason_on() {
    let parent = Token::new().unwrap();
    let child = parent.child(LONG).unwrap().clone();
    assert_eq!(child.cancel_for(Reason::User(2)), Err(Error::Os(libc::EINVAL)));
    assert_eq!(parent.cancel_for(Reason::User(300)), Ok(true));
    assert_eq!(parent.cancel_for(Reason::Explicit), Ok(false));
    assert_eq!(child.reason(), Ok(Some(Reason::User(300))));
    assert_eq!(child.move_to(LONG), Ok(false));
    let handle = child.token_ref();
    drop(child);
    assert_eq!(handle.check(), Err(Error::Os(libc::ESTALE)));
}

#[test]
fn a_moved_deadline_makes_the_fd_readable() {
    let token = Token::new().unwrap();
    let fd = libcurfew::io::Scoped::new(token.fd().unwrap());
    assert!(!fd.wait_readable(Duration::ZERO).unwrap());
    assert_eq!(token.move_to(SHORT), Ok(true));
    assert!(fd.wait_readable(LONG).unwrap());
    assert_eq!(token.check(), Err(Error::TimedOut));
}

#[test]
fn an_observer_runs_once_unless_it_is_dropped() {
    let token = Token::new().unwrap();
    let (sender, reasons) = channel();
    let (unused, dropped) = witness();
    drop(token.observe(move |_| std::mem::forget(unused)).unwrap());
    assert!(dropped.try_recv().is_ok());

    let (give, take) = channel();
    let dropping_itself = move |reason| sender.send((take.try_recv().is_ok(), reason)).unwrap();
    give.send(token.observe(dropping_itself).unwrap()).unwrap();
    token.cancel();
    assert_eq!(reasons.iter().collect::<Vec<_>>(), [(true, Reason::Explicit)]);
}
