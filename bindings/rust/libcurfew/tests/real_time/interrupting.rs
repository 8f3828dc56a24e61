use libcurfew::{Error, Scope};
use std::io::Read;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const BRIEF: Duration = Duration::from_millis(20);
const MINUTE: Duration = Duration::from_secs(60);

fn assert_is_stopped<T>(work: impl FnOnce() -> T) {
    let start = Instant::now();
    let result = Scope::builder().interrupt().run(BRIEF, || Ok::<_, Error>(work()));
    assert_eq!(result.err(), Some(Error::TimedOut));
    assert!((BRIEF..MINUTE / 4).contains(&start.elapsed()));
}

#[test]
fn a_sleep_ends_without_a_panic_and_is_not_a_success() {
    assert_is_stopped(|| std::thread::sleep(MINUTE));
}

#[test]
fn a_pipe_that_reads_as_closed_is_not_a_success() {
    let mut child = Command::new("sleep").arg("60").stdout(Stdio::piped()).spawn().unwrap();
    assert_is_stopped(|| child.stdout.as_mut().unwrap().read_to_end(&mut Vec::new()).unwrap());
    child.kill().unwrap();
    child.wait().unwrap();
}
