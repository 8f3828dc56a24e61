use crate::*;
use libcurfew::group::{self, nursery, OnError, Options};
use libcurfew::timer::Timer;
use libcurfew::{sleep, Error, Token, FOREVER};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

#[test]
fn tasks_may_start_tasks_and_all_end_before_the_nursery() {
    let count = AtomicU32::new(0);
    let result = nursery(|tasks| {
        for _ in 0..50 {
            tasks.start(|| {
                tasks.start(|| sleep(SHORT).map(|()| _ = count.fetch_add(1, SeqCst)));
                Ok(())
            });
        }
        Ok("body")
    });
    assert_eq!((result, count.into_inner()), (Ok("body"), 50));
}

#[test]
fn tasks_obey_the_callers_scope() {
    let result = libcurfew::timeout(SHORT, || {
        nursery(|tasks| {
            tasks.start(|| sleep(FOREVER));
            Ok(())
        })
    });
    assert_eq!(result, Err(Error::TimedOut));
}

#[test]
fn a_task_that_never_starts_is_dropped() {
    let (captured, dropped) = witness();
    let result = Options::new().limit(1).on_error(OnError::CancelPending).nursery(|tasks| {
        tasks.start(|| sleep(SHORT).and(Err(Error::Os(1))));
        tasks.start(move || {
            std::mem::forget(captured);
            Ok(())
        });
        Ok(())
    });
    assert_eq!((result, dropped.try_recv()), (Err(Error::Os(1)), Ok(())));
}

#[test]
fn leaving_early_cancels_the_tasks() {
    for answer in [Ok(7), Err(Error::Os(1))] {
        let result = nursery(|tasks| {
            tasks.start(|| sleep(FOREVER));
            answer.inspect(|_| tasks.cancel())
        });
        assert_eq!(result, answer);
    }
}

#[test]
fn a_panic_is_resumed_once_the_tasks_have_ended() {
    for in_body in [false, true] {
        let (begin, begun) = channel();
        let mut slept = Ok(());
        let message = panic_of(|| {
            nursery(|tasks| {
                tasks.start(|| {
                    begin.send(()).unwrap();
                    slept = sleep(FOREVER);
                    Ok::<_, Error>(())
                });
                begun.recv().unwrap();
                assert!(!in_body, "boom");
                tasks.start(|| panic!("boom"));
                Ok(())
            })
        });
        assert_eq!((message, slept), ("boom", Err(Error::Cancelled)));
    }
}

#[test]
fn a_nursery_is_refused_where_it_could_not_wait() {
    let (sender, result) = channel();
    let _timer = Timer::once(SHORT, move || sender.send(nursery(|_| Ok(()))).unwrap()).unwrap();
    assert_eq!(result.recv_timeout(LONG), Ok(Err(Error::Os(libc::EDEADLK))));
}

#[test]
fn parallel_keeps_every_result_in_order() {
    let tasks = || (0..3).map(|n| move || if n == 1 { Err(Error::Os(1)) } else { Ok(n) });
    assert_eq!(group::parallel(tasks()), [Ok(0), Err(Error::Os(1)), Ok(2)]);
    let until_failure = Options::new().limit(1).on_error(OnError::CancelAll);
    assert_eq!(until_failure.parallel(tasks()), [Ok(0), Err(Error::Os(1)), Err(Error::Cancelled)]);
    let _expired = libcurfew::Scope::enter(Duration::ZERO).unwrap();
    assert_eq!(group::parallel(tasks()), [Err(Error::TimedOut); 3]);
}

#[test]
fn a_spawner_obeys_only_its_parent() {
    let token = Token::new().unwrap();
    let spawner = Options::new().parent(&token).spawner().unwrap();
    let (sender, results) = channel();
    let _expired = libcurfew::Scope::enter(Duration::ZERO).unwrap();
    group::spawn(|| panic!("boom")).unwrap();
    let task = move || [SHORT, FOREVER].into_iter().for_each(|d| sender.send(sleep(d)).unwrap());
    spawner.spawn(task).unwrap();
    assert_eq!(results.recv_timeout(LONG), Ok(Ok(())));
    token.cancel();
    assert_eq!(results.recv_timeout(LONG), Ok(Err(Error::Cancelled)));

    let (captured, dropped) = witness();
    assert_eq!(spawner.spawn(|| std::mem::forget(captured)), Err(Error::Cancelled));
    assert_eq!(dropped.try_recv(), Ok(()));
}
