//! Prints how long each of Rust's waits takes when it is given an hour.
use std::sync::{mpsc, Condvar, Mutex};
use std::thread;
use std::time::{Duration, Instant};

const HOUR: Duration = Duration::from_secs(3600);

fn timed(name: &str, wait: impl FnOnce()) {
    let start = Instant::now();
    wait();
    println!("{} {}", name, start.elapsed().as_secs());
}

fn main() {
    let (sender, receiver) = mpsc::channel();
    timed("sleep", || thread::sleep(HOUR));
    timed("recv_timeout", || assert!(receiver.recv_timeout(HOUR).is_err()));
    timed("handover", || {
        thread::spawn(move || {
            thread::sleep(HOUR);
            sender.send(1)
        });
        assert_eq!(receiver.recv_timeout(2 * HOUR), Ok(1));
    });
    timed("condvar", || {
        let mutex = Mutex::new(());
        let (_guard, result) = Condvar::new().wait_timeout(mutex.lock().unwrap(), HOUR).unwrap();
        assert!(result.timed_out());
    });
}
