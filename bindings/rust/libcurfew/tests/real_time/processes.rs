use crate::*;
use libcurfew::io::Scoped;
use libcurfew::process::{Command, Stdio};
use libcurfew::{Error, Reason, Scope};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;

fn shell(script: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", script]);
    command
}

#[test]
fn a_command_gets_its_input_environment_and_directory() {
    let mut command = shell("cat; echo \"$A${CARGO_PKG_NAME-gone}\" $PWD; echo oops >&2; exit 3");
    command.input("in ").env("A", "a=").env_remove("CARGO_PKG_NAME").current_dir("/");
    let output = command.cap(12).run().unwrap();
    assert_eq!(output.stdout.bytes, b"in a=gone /\n");
    assert_eq!(output.stderr.bytes, b"oops\n");
    assert_eq!(output.status.unwrap().code(), Some(3));
    assert!(!output.success() && !output.stdout.is_truncated());
    assert!(command.stderr(Stdio::Merge).run().unwrap().stdout.is_truncated());
}

#[test]
fn the_output_has_the_trees_time_and_memory() {
    let script = "for i in 1 2 3; do dd if=/dev/zero bs=20M count=1 | sleep 1 & done; wait";
    let output = shell(script).watch_memory().run().unwrap();
    assert!(!(output.user_time + output.system_time).is_zero());
    assert!(output.peak_memory > 40 << 20);
}

#[test]
fn what_cannot_start_says_why() {
    let failure = Command::new("/no/such/program").run().unwrap_err();
    assert_eq!((failure.error, failure.failed_call), (Error::Os(libc::ENOENT), "exec"));
    assert_eq!(shell("true\0false").run().unwrap_err().error, Error::Os(libc::EINVAL));
    assert_eq!(shell("true").env("A=B", "C").run().unwrap_err().error, Error::Os(libc::EINVAL));
}

/// A tree with a member that has left its session and ignores SIGTERM. The stream ends with it.
fn stubborn_tree() -> (libcurfew::process::Child, BufReader<Scoped<UnixStream>>) {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let mut command =
        shell("echo so far >&2; setsid sh -c 'trap \"\" TERM; echo; sleep 60' & wait");
    let child = command.stdout(theirs).grace(SHORT).spawn().unwrap();
    let mut stream = BufReader::new(Scoped::new(ours));
    assert_eq!(stream.read_line(&mut String::new()).unwrap(), 1);
    (child, stream)
}

#[test]
fn a_timeout_ends_the_whole_tree_and_keeps_the_output() {
    let _patience = Scope::enter(LONG).unwrap();
    let (mut child, mut stream) = stubborn_tree();
    assert!(child.try_wait().unwrap().is_none());
    let failure = libcurfew::timeout(SHORT, || child.wait()).unwrap_err();
    assert_eq!((failure.error, failure.output.reason), (Error::TimedOut, Some(Reason::Timeout)));
    assert_eq!(failure.output.stderr.bytes, b"so far\n");
    assert!(failure.output.kill_needed);
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    assert_eq!(child.id(), Err(Error::Os(libc::ESTALE)));
}

#[test]
fn dropping_a_child_ends_the_whole_tree() {
    let _patience = Scope::enter(LONG).unwrap();
    let (child, mut stream) = stubborn_tree();
    drop(child);
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_signal_shows_in_the_status() {
    let mut child = Command::new("sleep").arg("60").spawn().unwrap();
    child.signal(libc::SIGKILL).unwrap();
    assert_eq!(child.wait().unwrap().status.unwrap().signal(), Some(libc::SIGKILL));
    let stopped = Command::new("sleep").arg("60").spawn().unwrap().stop().unwrap();
    assert!(stopped.reason.is_some());
}

#[test]
fn a_function_replies_from_a_child() {
    let reply = |mut file: &std::fs::File| file.write_all(b"hello").map_or(1, |()| 7);
    // SAFETY: the function takes no lock.
    let output = unsafe { Command::new("greet").run_function(reply) }.unwrap();
    assert_eq!((output.status.unwrap().code(), &*output.reply.bytes), (Some(7), &b"hello"[..]));

    let unwind = |_: &_| std::panic::resume_unwind(Box::new(()));
    // SAFETY: this skips the panic hook, and so its locks.
    let output = unsafe { Command::new("unwind").run_function(unwind) }.unwrap();
    assert_eq!(output.status.unwrap().code(), Some(101));
}
