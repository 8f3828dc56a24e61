//! The clock is the whole process's, so these take turns.

use libcurfew::policy::{Backoff, Policy, Retry};
use libcurfew::timer::Timer;
use libcurfew::{clock, Deadline, Error, Token, FOREVER};
use std::sync::{mpsc::channel, Mutex};
use std::time::{Duration, SystemTime};

const HOUR: Duration = Duration::from_secs(3600);
static TURN: Mutex<()> = Mutex::new(());

#[test]
fn an_advance_runs_timers_at_their_own_times_and_a_thaw_lists_the_rest() {
    let _turn = TURN.lock();
    let midnight = SystemTime::UNIX_EPOCH + 24 * HOUR;
    let frozen = clock::Options::new().wall(midnight).freeze().unwrap();
    assert_eq!(clock::freeze().unwrap_err().to_string(), "the clock is frozen already");
    let start = Deadline::now();
    let (sender, ticks) = channel();
    let tick = move || sender.send(Deadline::now() - start).unwrap();
    let _timer = Timer::builder().name("hourly").every(HOUR, tick).unwrap();
    let token = Token::expiring(2 * HOUR).unwrap();

    frozen.advance(2 * HOUR - Duration::from_nanos(1)).unwrap();
    assert_eq!((token.check(), frozen.next()), (Ok(()), Some(start + 2 * HOUR)));
    assert!(frozen.advance_to_next().unwrap());
    assert_eq!((token.check(), clock::wall()), (Err(Error::TimedOut), midnight + 2 * HOUR));
    assert_eq!(ticks.try_iter().collect::<Vec<_>>(), [HOUR, 2 * HOUR]);
    let pending = clock::Pending { name: "hourly".into(), at: start + 3 * HOUR };
    assert_eq!(frozen.thaw().unwrap(), [pending]);
}

#[test]
fn an_advance_wakes_another_thread() {
    let _turn = TURN.lock();
    let frozen = clock::Options::new().watchdog(HOUR).freeze().unwrap();
    let sleeper = std::thread::spawn(|| libcurfew::sleep(HOUR));
    frozen.await_blocked(1).unwrap();
    frozen.advance(HOUR).unwrap();
    assert_eq!(sleeper.join().unwrap(), Ok(()));
}

#[test]
fn hours_of_back_off_pass_automatically() {
    let _turn = TURN.lock();
    let _frozen = clock::Options::new().automatic().freeze().unwrap();
    let retry = Retry { delay: HOUR, backoff: Backoff::Exponential(2.0), ..Retry::default() };
    let policy = Policy::cooperative(FOREVER).unwrap().retry(retry).unwrap();
    let (start, mut times) = (Deadline::now(), Vec::new());
    let result = policy.call(FOREVER, |attempt| {
        times.push(Deadline::now() - start);
        if attempt.number() == 3 {
            attempt.retry_after(10 * HOUR);
        }
        Err::<(), ()>(())
    });
    assert!(result.is_err());
    assert_eq!(times, [0, 1, 3, 13].map(|hours| hours * HOUR));
}
