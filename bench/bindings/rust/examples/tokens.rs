//! Tokio's side of the token benchmark: `tokens WORK` prints the nanoseconds for one turn.

use std::hint::black_box;
use std::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;

fn time(mut turn: impl FnMut()) -> f64 {
    const BATCH: u32 = 10_000;
    (0..BATCH).for_each(|_| turn());
    let (start, mut batches) = (Instant::now(), 0);
    while start.elapsed() < Duration::from_millis(100) {
        (0..BATCH).for_each(|_| turn());
        batches += 1;
    }
    start.elapsed().as_secs_f64() * 1e9 / f64::from(batches * BATCH)
}

fn main() {
    let parent = CancellationToken::new();
    let nanoseconds = match std::env::args().nth(1).as_deref() {
        Some("check") => time(|| assert!(!black_box(&parent).is_cancelled())),
        Some("cancel") => time(|| black_box(CancellationToken::new()).cancel()),
        Some("child") => time(|| drop(black_box(parent.child_token()))),
        _ => panic!("name the work: check, cancel or child"),
    };
    println!("{nanoseconds}");
}
