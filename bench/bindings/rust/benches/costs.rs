//! What work that finishes in time pays, beside C and Tokio.

use criterion::Criterion;
use libcurfew::{Scope, Token};
use std::future::{poll_fn, Future};
use std::hint::black_box;
use std::sync::atomic::{compiler_fence, Ordering::SeqCst};
use std::task::Poll;
use std::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;

const BUDGET: Duration = Duration::from_secs(5);
const MINUTE: Duration = Duration::from_secs(60);
/// The cases take turns, so that drift in the machine's speed hits both sides of a ratio.
const ROUNDS: usize = 5;

#[link(name = "c-loops")]
extern "C" {
    fn loop_scopes(count: u64);
    fn loop_checks(count: u64) -> u64;
}

fn repeat(count: u64, mut step: impl FnMut() -> bool) {
    for _ in 0..count {
        assert!(step());
        compiler_fence(SeqCst);
    }
}

/// Polls `count` futures twice each. Tokio registers a timer only once the work is pending.
fn in_tokio<F: Future>(count: u64, wrap: impl Fn(PendingOnce) -> F) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(tokio::task::unconstrained(async {
        // With an earlier timer there, as in a busy server, a new one needn't wake the driver.
        let mut earlier = std::pin::pin!(tokio::time::sleep(Duration::from_secs(1)));
        poll_fn(|context| {
            assert!(earlier.as_mut().poll(context).is_pending());
            repeat(count, || {
                let mut future = std::pin::pin!(wrap(PendingOnce(false)));
                future.as_mut().poll(context).is_pending()
                    && future.as_mut().poll(context).is_ready()
            });
            Poll::Ready(())
        })
        .await
    }));
}

struct PendingOnce(bool);

impl Future for PendingOnce {
    type Output = ();

    fn poll(mut self: std::pin::Pin<&mut Self>, _: &mut std::task::Context<'_>) -> Poll<()> {
        if std::mem::replace(&mut self.0, true) {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }
}

type Case = (&'static str, fn(u64));

const CASES: [Case; 12] = [
    // SAFETY: the two C loops take any count.
    ("C scope", |n| unsafe { loop_scopes(n) }),
    ("C check", |n| assert_eq!(unsafe { loop_checks(n) }, n)),
    ("Scope, left", |n| repeat(n, || Scope::enter(black_box(BUDGET)).unwrap().leave().is_ok())),
    ("Scope, dropped", |n| repeat(n, || Scope::enter(black_box(BUDGET)).is_ok())),
    ("check", |n| {
        let _scope = Scope::enter(MINUTE).unwrap();
        repeat(n, || libcurfew::check().is_ok())
    }),
    ("tokio timeout", |n| in_tokio(n, |work| tokio::time::timeout(BUDGET, work))),
    ("Token", |n| repeat(n, || Token::new().unwrap().cancel())),
    ("CancellationToken", |n| {
        repeat(n, || {
            black_box(CancellationToken::new()).cancel();
            true
        })
    }),
    ("Token child", |n| {
        let parent = Token::new().unwrap();
        repeat(n, || parent.child(libcurfew::Deadline::NEVER).is_ok())
    }),
    ("CancellationToken child", |n| {
        let parent = CancellationToken::new();
        repeat(n, || {
            black_box(parent.child_token());
            true
        })
    }),
    ("Token check", |n| {
        let token = Token::new().unwrap();
        repeat(n, || token.check().is_ok())
    }),
    ("CancellationToken check", |n| {
        let token = CancellationToken::new();
        repeat(n, || !token.is_cancelled())
    }),
];

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .nresamples(2000)
        .warm_up_time(Duration::from_millis(50))
        .measurement_time(Duration::from_millis(250));
    let mut samples = CASES.map(|_| Vec::new());
    for round in 1..=ROUNDS {
        for ((name, run), samples) in CASES.iter().zip(&mut samples) {
            criterion.bench_function(&format!("{name}/{round}"), |bencher| {
                bencher.iter_custom(|count| {
                    let start = Instant::now();
                    run(count);
                    let time = start.elapsed();
                    // Criterion keeps its estimates to itself. Its warm-up runs are too short.
                    if time > Duration::from_millis(5) {
                        samples.push(time.as_secs_f64() * 1e9 / count as f64);
                    }
                    time
                })
            });
        }
    }

    samples.iter_mut().for_each(|samples| samples.sort_by(f64::total_cmp));
    let median = |name| {
        let samples = &samples[CASES.iter().position(|case| case.0 == name).unwrap()];
        samples[samples.len() / 2]
    };
    for (name, _) in CASES {
        println!("{:9.2} ns  {name}", median(name));
    }
    for name in ["Scope, left", "Scope, dropped"] {
        let (ratio, bound) = (median(name) / median("C scope"), 1.2);
        let verdict = if ratio <= bound { "met" } else { "MISSED" };
        println!("{verdict:<6} {ratio:9.3}  <= {bound:<7} Rust: {name} / the same in C");
    }
}
