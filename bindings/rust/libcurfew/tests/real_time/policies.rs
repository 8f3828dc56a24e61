use crate::*;
use libcurfew::policy::{walk_away, Adaptive, CallError, Hedge, Policy, Retry, TwoPhase};
use libcurfew::telemetry::Outcome;
use libcurfew::{sleep, Error, Reason, Token, FOREVER};
use std::io::Read;
use std::os::unix::net::UnixStream;
use std::sync::Mutex;
use std::thread;

fn retrying() -> Policy {
    let at_once = Retry { delay: Duration::ZERO, ..Retry::default() };
    Policy::cooperative(LONG).unwrap().retry(at_once).unwrap()
}

#[test]
fn a_retry_borrows_and_returns_the_last_error() {
    let mut numbers = Vec::new();
    let result = retrying().call(LONG, |attempt| {
        numbers.push(attempt.number());
        Err::<(), _>(attempt.number())
    });
    assert_eq!((result, numbers), (Err(CallError::Failed(4)), vec![1, 2, 3, 4]));
}

#[test]
fn giving_up_or_panicking_ends_the_retries() {
    let result = retrying().call(LONG, |attempt| {
        attempt.give_up();
        Err::<(), _>(attempt.number())
    });
    assert_eq!(result, Err(CallError::Failed(1)));

    let mut attempts = 0;
    let work = |_: &_| -> Result<(), ()> {
        attempts += 1;
        panic!("boom")
    };
    assert_eq!((panic_of(|| retrying().call(LONG, work)), attempts), ("boom", 1));
    assert_eq!(panic_of(|| walk_away::<(), ()>(LONG, || panic!("far away"))), "far away");
}

#[test]
fn the_works_own_timeout_error_is_not_a_timeout() {
    let policy = Policy::cooperative(LONG).unwrap();
    let own = policy.call(LONG, |_| Err::<(), _>(Error::TimedOut));
    assert_eq!(own, Err(CallError::Failed(Error::TimedOut)));
    assert_eq!(policy.call(SHORT, |_| sleep(FOREVER)), Err(CallError::TimedOut));

    let token = Token::new().unwrap();
    let cancelled = policy.prepare(LONG).parent(&token).run(|_| {
        token.cancel_for(Reason::User(300))?;
        sleep(FOREVER)
    });
    assert_eq!(cancelled, Err(CallError::Cancelled(Reason::User(300))));
}

#[test]
fn a_late_value_is_returned_unless_the_call_is_strict() {
    let policy = Policy::cooperative(10 * SHORT).unwrap();
    let late = |_: &_| Ok::<_, ()>(sleep(FOREVER));
    let mut report = None;
    assert_eq!(policy.prepare(LONG).report(&mut report).run(late), Ok(Err(Error::TimedOut)));
    assert!(report.unwrap().late);
    assert_eq!(policy.prepare(LONG).strict().run(late), Err(CallError::TimedOut));
}

#[test]
fn abandoned_work_keeps_its_captures_and_its_late_value_is_dropped() {
    let token = Token::new().unwrap();
    let (value, dropped) = witness();
    let (release, released) = channel();
    let (inputs, handle) = (Mutex::new(Some((value, released))), token.token_ref());
    let result = Policy::walk_away(LONG).unwrap().prepare(LONG).parent(&token).run(move |_| {
        let (value, released) = inputs.lock().unwrap().take().unwrap();
        handle.cancel();
        released.recv().map(|()| value)
    });
    assert!(matches!(result, Err(CallError::Cancelled(_))));
    assert!(dropped.try_recv().is_err());
    assert!(libcurfew::policy::abandoned_counts().running > 0);
    release.send(()).unwrap();
    assert_eq!(dropped.recv_timeout(LONG), Ok(()));
}

#[test]
fn closeable_and_interrupt_end_a_plain_read() {
    for policy in [Policy::closeable(SHORT), Policy::interrupt(SHORT)] {
        let (mut ours, _theirs) = UnixStream::pair().unwrap();
        let result = policy.unwrap().call(LONG, |attempt| {
            attempt.watch_socket(&ours)?;
            ours.read(&mut [0]).and(Err::<(), _>(std::io::ErrorKind::UnexpectedEof.into()))
        });
        assert!(matches!(result, Err(CallError::TimedOut)));
    }
}

#[test]
fn a_hedge_overtakes_a_slow_attempt() {
    let hedge = Hedge { delay: SHORT, ..Hedge::default() };
    let policy = Policy::cooperative(LONG).unwrap().hedged(hedge).unwrap();
    let winner = policy.call(LONG, |attempt| match attempt.number() {
        1 => sleep(FOREVER).map(|()| 1),
        other => Ok(other),
    });
    assert_eq!(winner, Ok(2));
}

#[test]
fn two_phase_tells_a_soft_timeout() {
    let (soft, hard) = (Policy::cooperative(FOREVER).unwrap(), Policy::walk_away(FOREVER).unwrap());
    let policy = soft.two_phase(SHORT, &hard, TwoPhase { grace: LONG, hard_budget: LONG }).unwrap();
    let mut report = None;
    let result = policy.prepare(FOREVER).report(&mut report).run(|_| sleep(FOREVER));
    assert_eq!(
        (result, report.unwrap().outcome),
        (Err(CallError::TimedOut), Outcome::SOFT_TIMEOUT)
    );
}

#[test]
fn an_adaptive_budget_learns_and_bad_options_are_refused() {
    let plain = Policy::cooperative(FOREVER).unwrap();
    let policy = plain.adaptive(Adaptive::default()).unwrap();
    assert_eq!((plain.adaptive_budget(), policy.adaptive_budget()), (None, Some(LONG)));
    (0..20).for_each(|_| policy.clone().call(LONG, |_| Ok::<_, ()>(())).unwrap());
    assert!(policy.adaptive_budget() < Some(LONG));
    for bad in
        [Retry { attempts: 0, ..Retry::default() }, Retry { jitter: 2.0, ..Retry::default() }]
    {
        assert_eq!(plain.retry(bad).unwrap_err(), Error::Os(libc::EINVAL));
    }
}

#[test]
fn a_subprocess_returns_bytes_or_is_killed() {
    let policy = Policy::subprocess(LONG).unwrap();
    // SAFETY: none of the work takes a lock.
    unsafe {
        assert_eq!(policy.prepare(LONG).run(|_| Ok(Vec::new())), Ok(Vec::new()));
        assert_eq!(policy.prepare(LONG).run(|_| Err(vec![1])), Err(CallError::Failed(vec![1])));
        let crash = policy.prepare(LONG).run(|_| std::panic::resume_unwind(Box::new(())));
        assert_eq!(crash, Err(CallError::Library(Error::Os(libc::ECHILD))));
        let deaf = policy.prepare(SHORT).run(|_| loop {
            thread::sleep(LONG);
        });
        assert_eq!(deaf, Err(CallError::TimedOut));
    }
}
