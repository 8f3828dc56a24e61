use crate::*;
use libcurfew::{Error, Reason, Token, FOREVER};
use std::future::{pending, ready, Future};
use std::time::Instant;

pub fn block_on<F: Future>(future: F) -> F::Output {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
}

#[test]
fn a_spawned_task_can_await_a_token() {
    let start = Instant::now();
    let token = Token::expiring(SHORT).unwrap();
    let reason = block_on(async { tokio::spawn(async move { token.stopped().await }).await });
    assert_eq!(reason.unwrap(), Ok(Reason::Timeout));
    assert!(start.elapsed() >= SHORT);
}

#[test]
fn finished_work_beats_a_stop_but_stopped_stays_stopped() {
    let token = Token::new().unwrap();
    assert_eq!(block_on(token.run(async { token.cancel() })), Ok(true));
    assert_eq!(block_on(token.run(ready(()))), Err(Error::Cancelled));
    assert_eq!(
        block_on(Token::expiring(SHORT).unwrap().run(pending::<()>())),
        Err(Error::TimedOut)
    );
}

#[test]
fn a_stop_is_heard_while_the_blocking_pool_is_busy() {
    let runtime =
        tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
    let (release, released) = channel::<()>();
    let busy = runtime.spawn_blocking(move || released.recv_timeout(LONG));
    let (captured, dropped) = witness();
    let token = Token::expiring(SHORT).unwrap();
    let work = libcurfew::spawn_blocking(&token, move || Ok(captured));
    assert_eq!(runtime.block_on(work).err(), Some(Error::TimedOut));
    assert!(dropped.try_recv().is_ok() && !busy.is_finished());
    drop(release);
}

#[test]
fn dropping_the_future_cancels_the_blocking_work_only() {
    let (token, outer) = (Token::new().unwrap(), Token::new().unwrap());
    let (sender, slept) = channel();
    let give_up = outer.token_ref();
    let work = libcurfew::spawn_blocking(&token, move || {
        give_up.cancel();
        sender.send(libcurfew::sleep(FOREVER)).map_err(|_| Error::Os(0))
    });
    assert_eq!(block_on(outer.run(work)), Err(Error::Cancelled));
    assert_eq!((slept.recv_timeout(LONG), token.check()), (Ok(Err(Error::Cancelled)), Ok(())));

    let panicking = libcurfew::spawn_blocking::<(), Error>(&token, || panic!("boom"));
    assert_eq!(panic_of(|| block_on(panicking)), "boom");
}
