use crate::deadline::from_ns;
use crate::error::done;
use crate::ffi::{sized, static_text};
use crate::{sys, Error, Reason};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;
use std::{fmt, io, slice};

/// What was kept of a stream.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Captured {
    /// The first bytes, up to [`Command::cap`](super::Command::cap).
    pub bytes: Vec<u8>,
    /// How many were written in all.
    pub total: u64,
}

impl Captured {
    /// Whether some were left out.
    pub fn is_truncated(&self) -> bool {
        self.total > self.bytes.len() as u64
    }

    /// # Safety
    /// The library has filled `raw` in, and it hasn't been freed.
    unsafe fn copy(raw: sys::curfew_process_bytes) -> Captured {
        if raw.data.is_null() {
            return Captured::default();
        }
        // SAFETY: the caller's promise.
        let bytes = unsafe { slice::from_raw_parts(raw.data.cast::<u8>(), raw.length) };
        Captured { bytes: bytes.to_vec(), total: raw.total }
    }
}

/// What a command did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Output {
    /// How it ended; `None` if it never started, or its status was lost.
    pub status: Option<ExitStatus>,
    /// Its standard output, if that was captured.
    pub stdout: Captured,
    /// Its standard error, likewise.
    pub stderr: Captured,
    /// What a [function](super::Command::run_function) replied.
    pub reply: Captured,
    /// Its pid, or 0.
    pub pid: u32,
    /// How long it took.
    pub elapsed: Duration,
    /// The processor time of the whole tree, outside the kernel.
    pub user_time: Duration,
    /// Likewise, inside it.
    pub system_time: Duration,
    /// The resident bytes of the largest process at its peak, or with
    /// [`watch_memory`](super::Command::watch_memory) of the whole tree.
    pub peak_memory: u64,
    /// Why it was stopped, if it was.
    pub reason: Option<Reason>,
    /// Some of the tree was still there after the grace period.
    pub kill_needed: bool,
    /// Some of the tree may have outlived `SIGKILL`.
    pub survivors: bool,
}

impl Output {
    /// Whether it exited with 0.
    pub fn success(&self) -> bool {
        self.status.is_some_and(|status| status.success())
    }
}

/// A command was stopped, or couldn't start. An exit code other than 0 isn't a failure.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failure {
    /// What happened.
    pub error: Error,
    /// What kept it from starting, such as `exec` or `chdir`; or empty.
    pub failed_call: &'static str,
    /// What it had done by then.
    pub output: Box<Output>,
}

/// Makes one of the calls that fill in a result, and frees that.
pub(super) fn collect(
    call: impl FnOnce(&mut sys::curfew_process_result) -> i32,
) -> Result<Output, Failure> {
    let mut raw = sized!(curfew_process_result {});
    let code = call(&mut raw);
    let has = |flag: i32| raw.flags & flag as u32 != 0;
    let core = if has(sys::CURFEW_PROCESS_CORE_DUMPED) { 0x80 } else { 0 };
    let status = match raw.status {
        sys::CURFEW_PROCESS_EXITED => Some(ExitStatus::from_raw(raw.exit_code << 8)),
        sys::CURFEW_PROCESS_SIGNALLED => Some(ExitStatus::from_raw(raw.signal | core)),
        _ => None,
    };
    // SAFETY: the result is zeroed or filled in, its string is static, and it is freed last.
    let (output, failed_call) = unsafe {
        let output = Output {
            status,
            stdout: Captured::copy(raw.out),
            stderr: Captured::copy(raw.err),
            reply: Captured::copy(raw.reply),
            pid: raw.pid.max(0) as u32,
            elapsed: from_ns(raw.elapsed),
            user_time: from_ns(raw.user_time),
            system_time: from_ns(raw.system_time),
            peak_memory: raw.peak_memory,
            reason: Reason::from_raw(raw.reason),
            kill_needed: has(sys::CURFEW_PROCESS_KILL_NEEDED),
            survivors: has(sys::CURFEW_PROCESS_SURVIVORS),
        };
        sys::curfew_process_result_free(&mut raw);
        (output, static_text(raw.failed_call))
    };
    match done(code) {
        Ok(()) => Ok(output),
        Err(error) => Err(Failure { error, failed_call, output: Box::new(output) }),
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure { error, failed_call: "", output: Box::default() }
    }
}

impl From<Failure> for io::Error {
    fn from(failure: Failure) -> io::Error {
        failure.error.into()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.failed_call {
            "" => self.error.fmt(f),
            call => write!(f, "{call}: {}", self.error),
        }
    }
}

impl std::error::Error for Failure {}
