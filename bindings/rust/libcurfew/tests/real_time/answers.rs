//! What a call says about how it ended, and the policies that refuse one.

use crate::*;
use libcurfew::policy::{
    walk_away, Adaptive, Attempt, Breaker, BreakerState, Bulkhead, CallError, Hedge, Policy,
    Refusal, Retry, RetryEnd, TwoPhase,
};
use libcurfew::{check, Error, Token, FOREVER};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, RwLock};

/// Returns whether the value was marked as late.
fn enter(name: &str, budget: Duration, ran: Arc<AtomicBool>) -> Result<bool, Error> {
    let work = move || {
        ran.store(true, SeqCst);
        while check().is_ok() {}
        Ok::<_, Error>(false)
    };
    let plain = Policy::cooperative(FOREVER)?;
    let mut report = None;
    match name {
        "`timeout`" => return libcurfew::timeout(budget, work),
        "`timeout_noting_late`" => return Ok(libcurfew::timeout_noting_late(budget, work)?.late),
        #[cfg(feature = "tokio")]
        "`spawn_blocking`" => {
            let token = Token::expiring(budget)?;
            return with_tokio::block_on(libcurfew::spawn_blocking(&token, work));
        }
        "`Policy::call`" => plain.call(budget, |_| work()),
        "`Call::run`, reporting" => plain.prepare(budget).report(&mut report).run(|_| work()),
        "`Call::run`, strict" => plain.prepare(budget).strict().run(|_| work()),
        "`Policy::call`, hedged" => {
            let hedge = Hedge { delay: Duration::ZERO, ..Hedge::default() };
            plain.hedged(hedge)?.call(budget, move |_| work())
        }
        "`walk_away`" => walk_away(budget, work),
        _ => panic!("no test for {name}"),
    }
    .map_err(CallError::flatten)?;
    Ok(report.is_some_and(|report| report.late))
}

#[test]
fn each_entry_point_treats_a_late_value_as_the_manual_says() {
    let beside = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../docs/library/policies.md");
    let page = std::fs::read_to_string(std::env::var("POLICIES_PAGE").unwrap_or(beside.into()));
    let answer = |name, budget| {
        let ran = Arc::new(AtomicBool::new(false));
        let answer = match enter(name, budget, Arc::clone(&ran)) {
            Ok(true) => "late success",
            Ok(false) => "success",
            Err(Error::TimedOut) => "timeout",
            Err(other) => panic!("{name}: {other}"),
        };
        ran.load(SeqCst).then_some(answer)
    };
    let page = page.unwrap();
    let rows: Vec<_> = page.lines().filter_map(|line| line.strip_prefix("| Rust | ")).collect();
    assert_eq!(rows.len(), 8);
    for row in rows.iter().filter(|row| cfg!(feature = "tokio") || !row.contains("spawn_")) {
        let cells: Vec<_> = row.trim_end_matches(" |").split(" | ").collect();
        assert_eq!(answer(cells[0], Duration::ZERO).map_or("not run", |_| "run"), cells[2]);
        // On a busy machine, some never begin.
        for late in (0..).filter_map(|_| answer(cells[0], Duration::from_millis(2))).take(100) {
            assert_eq!(late, cells[1], "{}", cells[0]);
        }
    }
}

#[test]
fn a_stuck_closure_takes_no_threads_from_another() {
    let gate = Arc::new(RwLock::new(()));
    let _closed = gate.write().unwrap();
    let stick = |token: Token| {
        let gate = Arc::clone(&gate);
        move || Ok::<_, ()>((token.cancel(), gate.read().is_ok()))
    };
    for _ in 0..64 {
        let token = Token::new().unwrap();
        let _scope = token.enter().unwrap();
        assert!(matches!(walk_away(LONG, stick(token)), Err(CallError::Cancelled(_))));
    }
    let unused = Token::new().unwrap();
    assert_eq!(walk_away(SHORT, stick(unused.clone())), Err(CallError::TimedOut));
    assert_eq!((unused.check(), walk_away(LONG, || Ok::<_, ()>(1))), (Ok(()), Ok(1)));
}

#[test]
fn each_kind_of_policy_takes_its_threads_and_a_watcher() {
    let plain = Policy::cooperative(FOREVER).unwrap();
    for policy in [
        Policy::walk_away_on(1, LONG),
        plain.hedged_on(1, Hedge::default()),
        plain.two_phase_on(1, LONG, &plain, TwoPhase::default()),
    ] {
        let (policy, token) = (policy.unwrap(), Token::new().unwrap());
        let (gate, stop) = (Arc::new(RwLock::new(())), token.token_ref());
        let (closed, inside) = (gate.write().unwrap(), Arc::clone(&gate));
        let (sender, heard) = channel();
        let left = policy.prepare(LONG).parent(&token).run_watched(
            move |_| Ok::<_, ()>(stop.cancel() && inside.read().is_ok()),
            move |late| sender.send(late).unwrap(),
        );
        assert!(matches!(left, Err(CallError::Cancelled(_))));
        let mut report = None;
        let next = policy.prepare(10 * SHORT).report(&mut report).run(|_| Ok::<_, ()>(()));
        assert_eq!(
            (next, report.unwrap().refusal),
            (Err(CallError::TimedOut), Some(Refusal::NoThread))
        );
        drop(closed);
        assert_eq!(heard.recv_timeout(LONG), Ok(Ok(true)));
    }
    assert_eq!(Policy::walk_away_on(0, LONG).err(), Some(Error::Os(libc::EINVAL)));
}

#[test]
fn the_report_says_why_the_retries_ended() {
    let at_once = Retry { delay: Duration::ZERO, ..Retry::default() };
    for (retry, end) in [
        (at_once, RetryEnd::Exhausted),
        (Retry { delay: 2 * LONG, ..at_once }, RetryEnd::NoTime),
        (Retry { throttle_tokens: 2.0, ..at_once }, RetryEnd::Throttled),
        (at_once, RetryEnd::NotRetryable),
    ] {
        let mut report = None;
        let policy = Policy::cooperative(FOREVER).unwrap().retry(retry).unwrap();
        let failed = policy.prepare(LONG).report(&mut report).run(|attempt| {
            if end == RetryEnd::NotRetryable {
                attempt.give_up();
            }
            Err::<(), _>(7)
        });
        assert_eq!((failed, report.unwrap().retry_end), (Err(CallError::Failed(7)), Some(end)));
    }
}

#[test]
fn giving_up_once_stopped_is_the_stop_and_is_not_retried() {
    let each = Policy::cooperative(SHORT).unwrap();
    let policy = each.retry(Retry { delay: Duration::ZERO, attempts: 50, ..Retry::default() });
    let mut runs = 0;
    let stopped = policy.unwrap().call(LONG, |attempt| {
        runs += 1;
        attempt.give_up();
        libcurfew::sleep(LONG)
    });
    assert_eq!((stopped, runs), (Err(CallError::TimedOut), 1));
}

#[test]
fn a_breaker_counts_all_but_excused_errors() {
    let (sender, changes) = channel();
    let breaker = Breaker { min_calls: 3, open_for: FOREVER, ..Breaker::default() };
    let plain = Policy::cooperative(FOREVER).unwrap();
    let policy = plain.breaker_with(breaker, move |_, to| sender.send(to).unwrap()).unwrap();
    for mark in [Attempt::excuse, Attempt::give_up, |_: &Attempt| ()] {
        let failed = policy.call(LONG, |attempt| {
            mark(attempt);
            Err::<(), _>(7)
        });
        assert_eq!(failed, Err(CallError::Failed(7)));
    }
    let refused = policy.call(LONG, |_| Ok::<_, Error>(())).unwrap_err();
    assert_eq!(refused.to_string(), "not started: the circuit breaker is open");
    let counts = policy.breaker_counts().unwrap();
    assert_eq!((counts.calls, counts.failures, counts.refused), (3, 2, 1));
    drop(policy);
    assert_eq!(changes.iter().collect::<Vec<_>>(), [BreakerState::Open]);
    assert!(plain.breaker(Breaker { failure_ratio: None, ..breaker }).is_err());
}

#[test]
fn a_bulkhead_refuses_what_it_has_no_place_for() {
    let policy = Policy::cooperative(FOREVER).unwrap().bulkhead(1, Bulkhead::default()).unwrap();
    let second = policy.call(LONG, |_| Ok::<_, ()>(policy.call(LONG, |_| Ok::<_, ()>(()))));
    assert_eq!(second.unwrap().unwrap_err().refusal(), Some(Refusal::BulkheadFull));
    let caller = std::thread::current().id();
    let elsewhere = move |_: &Attempt| Ok::<_, ()>(std::thread::current().id() != caller);
    assert_eq!(policy.walked_away(LONG).unwrap().call(LONG, elsewhere), Ok(true));
    assert_eq!(policy.bulkhead_counts().map(|counts| counts.refused), Some(1));
}

#[test]
fn an_adaptive_budget_waits_for_its_samples() {
    let policy =
        Policy::cooperative(FOREVER).unwrap().adaptive_after(2, Adaptive::default()).unwrap();
    for _ in 0..2 {
        assert_eq!(policy.adaptive_budget(), Some(LONG));
        policy.call(LONG, |_| Ok::<_, ()>(())).unwrap();
    }
    assert!(policy.adaptive_budget() < Some(LONG));
}
