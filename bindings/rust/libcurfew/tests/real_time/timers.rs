use crate::*;
use libcurfew::io::Scoped;
use libcurfew::timer::{Loop, Timer};
use libcurfew::{Error, FOREVER};
use std::sync::mpsc::RecvTimeoutError::Disconnected;
use std::thread;
use std::time::Instant;

#[test]
fn a_timer_is_never_early_and_cannot_block() {
    let (sender, fired) = channel();
    let timer = Timer::once(FOREVER, move || {
        sender.send((Instant::now(), libcurfew::sleep(LONG))).unwrap();
    });
    let start = Instant::now();
    assert!(timer.as_ref().unwrap().move_to(SHORT));
    let (at, slept) = fired.recv_timeout(LONG).unwrap();
    assert!(at - start >= SHORT);
    assert_eq!(slept, Err(Error::Os(libc::EDEADLK)));
}

#[test]
fn dropping_a_timer_frees_its_closure_without_running_it() {
    let (captured, dropped) = witness();
    drop(Timer::once(LONG, move || std::mem::forget(captured)).unwrap());
    assert!(dropped.try_recv().is_ok());
}

#[test]
fn a_periodic_timer_may_drop_itself() {
    let (give, take) = channel::<Timer>();
    let (captured, dropped) = witness();
    let tick = move || {
        drop(take.try_recv());
        let _still_alive = captured.0.clone();
    };
    give.send(Timer::every(SHORT, tick).unwrap()).unwrap();
    assert_eq!(dropped.recv_timeout(LONG), Ok(()));
}

#[test]
fn a_callback_may_drop_a_timer_that_is_running_on_another_loop() {
    let (running_loop, dropping_loop) = (Loop::new().unwrap(), Loop::new().unwrap());
    let ((begin, begun), (finish, finished)) = (channel(), channel());
    let (captured, dropped) = witness();
    let running = Timer::builder().on(&running_loop).every(SHORT, move || {
        begin.send(captured.0.clone()).unwrap();
        finished.recv().unwrap()
    });
    let _dropping = Timer::builder().on(&dropping_loop).once(Duration::ZERO, || drop(running));
    let run_one = |timers: &Loop| {
        while timers.dispatch() == Ok(0) {
            assert!(Scoped::new(timers).wait_readable(LONG).unwrap());
        }
    };
    thread::scope(|threads| {
        threads.spawn(|| run_one(&running_loop));
        begun.recv_timeout(LONG).unwrap();
        run_one(&dropping_loop);
        assert!(dropped.try_recv().is_err());
        finish.send(()).unwrap();
    });
    assert_eq!(dropped.recv_timeout(LONG), Ok(()));
}

#[test]
fn a_panic_stops_that_timer_and_no_other() {
    let (sender, ticks) = channel();
    let panicking = Timer::every(Duration::from_millis(1), move || {
        sender.send(()).unwrap();
        panic!("boom");
    });
    ticks.recv_timeout(LONG).unwrap();
    let (later, fired) = witness();
    let _timer = Timer::once(SHORT, || drop(later)).unwrap();
    assert_eq!(fired.recv_timeout(LONG), Ok(()));
    drop(panicking);
    assert_eq!(ticks.recv_timeout(LONG), Err(Disconnected));
}
