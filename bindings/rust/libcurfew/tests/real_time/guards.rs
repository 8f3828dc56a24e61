//! Guards that end in another order than they began.

use crate::*;
use libcurfew::policy::Policy;
use libcurfew::{check, current, sleep, Deadline, Error, Scope, Token, FOREVER};
use std::time::Instant;

#[test]
fn assigning_a_guard_replaces_the_limit() -> Result<(), Error> {
    let mut guard = Scope::enter(Duration::ZERO)?;
    assert_eq!(check(), Err(Error::TimedOut));
    // More than a thread can have open, so the old ones must really have gone.
    for _ in 0..5000 {
        drop(std::mem::replace(&mut guard, Scope::enter(LONG)?));
        assert_eq!(check(), Ok(()));
    }
    let start = Instant::now();
    guard = Scope::builder().name("last").enter(SHORT)?;
    assert_eq!(sleep(LONG), Err(Error::TimedOut));
    assert!(start.elapsed() >= SHORT);
    assert_eq!(guard.leave_with_report()?.name, "last");
    assert_eq!(current(), None);
    Ok(())
}

#[test]
fn in_every_order_the_limit_is_that_of_the_guards_that_live() {
    let hours = |count: usize| Duration::from_secs(3600 * count as u64);
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        for pinned in 0..8 {
            let mut guards = [0, 1, 2].map(|index| {
                let guard = Scope::enter(hours(index + 1)).unwrap();
                let handle = (pinned >> index & 1 == 1).then(|| guard.token_ref());
                Some((guard, handle))
            });
            for index in order {
                assert_eq!(guards[index].take().unwrap().0.leave(), Ok(()));
                let left = Deadline::current().remaining();
                match guards.iter().position(Option::is_some) {
                    Some(first) => assert!(left > hours(first) + LONG && left <= hours(first + 1)),
                    None => assert_eq!(current(), None),
                }
                let mut handles = guards.iter().flatten().filter_map(|(_, handle)| *handle);
                assert!(handles.all(|handle| handle.check().is_ok()));
            }
        }
    }
}

#[test]
fn a_scope_that_is_opened_again_keeps_its_deadline_and_its_parent() {
    let token = Token::new().unwrap();
    let outer = Scope::enter(FOREVER).unwrap();
    let inner = Scope::builder().parent(&token).enter(LONG).unwrap();
    sleep(SHORT).unwrap();
    drop(outer);
    assert!(Deadline::current().remaining() <= LONG - SHORT / 2);
    token.cancel();
    assert_eq!(inner.leave(), Err(Error::Cancelled));
}

#[test]
fn work_that_drops_an_outer_guard_keeps_its_policys_limit() {
    let mut outer = Scope::enter(LONG).ok();
    let slept = Policy::cooperative(10 * SHORT).unwrap().call(FOREVER, |_| {
        outer.take();
        sleep(LONG)
    });
    assert_eq!(slept.map_err(|error| error.flatten()), Err(Error::TimedOut));
    drop(outer);
    assert_eq!(current(), None);
}
