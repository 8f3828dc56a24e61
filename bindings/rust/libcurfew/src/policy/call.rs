use super::attempt::{Attempt, FAILED, FAILED_FOR_GOOD};
use super::{Abandonable, Attended, CallError, CallReport, Forked, Policy};
use crate::deadline::{from_ns, to_ns};
use crate::ffi::{contain, drop_box, lock, sized, Name};
use crate::telemetry::Outcome;
use crate::{sys, Error, Reason, Result, TokenRef};
use std::any::Any;
use std::cell::RefCell;
use std::ffi::c_void;
use std::panic::{catch_unwind, resume_unwind, AssertUnwindSafe};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{ptr, slice};

/// One call under a policy, with options: see [`Policy::prepare`].
#[derive(Debug)]
#[must_use]
pub struct Call<'a, M> {
    policy: &'a Policy<M>,
    budget: Duration,
    key: Name,
    parent: i64,
    flags: u64,
    report: Option<&'a mut Option<CallReport>>,
}

impl<M> Policy<M> {
    /// For a call with a key, a parent or a report. `budget` covers all of its attempts.
    pub fn prepare(&self, budget: Duration) -> Call<'_, M> {
        Call { policy: self, budget, key: Name::EMPTY, parent: 0, flags: 0, report: None }
    }
}

impl Policy<Attended> {
    /// Runs `work`. `budget` covers all of its attempts, and a panic in it is resumed here.
    pub fn call<T, E>(
        &self,
        budget: Duration,
        work: impl FnMut(&Attempt) -> Result<T, E>,
    ) -> Result<T, CallError<E>> {
        self.prepare(budget).run(work)
    }
}

impl Policy<Abandonable> {
    /// Runs `work`. `budget` covers all of its attempts, and a panic in it is resumed here unless
    /// the call has returned. The work, and any late result, are dropped when it ends.
    pub fn call<T: Send + 'static, E: Send + 'static>(
        &self,
        budget: Duration,
        work: impl Fn(&Attempt) -> Result<T, E> + Send + Sync + 'static,
    ) -> Result<T, CallError<E>> {
        self.prepare(budget).run(work)
    }
}

/// Runs `work` once on a pool, and returns after `budget` whatever it does.
///
/// ```
/// use libcurfew::policy::{walk_away, CallError};
/// use std::time::Duration;
///
/// let deaf = || Ok::<_, ()>(std::thread::sleep(Duration::from_secs(60)));
/// assert_eq!(walk_away(Duration::from_millis(10), deaf), Err(CallError::TimedOut));
/// ```
pub fn walk_away<T: Send + 'static, E: Send + 'static>(
    budget: Duration,
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, CallError<E>> {
    let work = Mutex::new(Some(work));
    Policy::walk_away(budget).map_err(CallError::Library)?.call(crate::FOREVER, move |_| {
        let work = lock(&work).take();
        work.expect("a walk-away policy makes one attempt")()
    })
}

impl<'a, M> Call<'a, M> {
    /// Names the call in events. The first 63 bytes are kept.
    pub fn key(self, key: &str) -> Self {
        Call { key: Name::new(key), ..self }
    }

    /// A token to obey, beside the caller's scope.
    pub fn parent(self, parent: impl Into<TokenRef>) -> Self {
        Call { parent: parent.into().as_raw(), ..self }
    }

    /// Drops a late success, and makes the call a timeout.
    pub fn strict(self) -> Self {
        Call { flags: sys::CURFEW_CALL_STRICT as u64, ..self }
    }

    /// Has `report` set when the call returns.
    pub fn report(self, report: &'a mut Option<CallReport>) -> Self {
        Call { report: Some(report), ..self }
    }

    /// Makes the call. `work` sets its attempt's value, which `dispose` can free, and returns
    /// whether it succeeded. `claim` takes the value out of the result, if that has one.
    ///
    /// # Safety
    /// `work`, and the values that it makes, must be fit for wherever and for however long the
    /// policy runs it.
    unsafe fn perform<F: Fn(&Attempt) -> bool, T, E>(
        self,
        work: F,
        dispose: unsafe extern "C" fn(*mut c_void),
        claim: impl FnOnce(&sys::curfew_result) -> Option<Result<T, E>>,
    ) -> Result<T, CallError<E>> {
        let panic = Arc::new(Mutex::new(None));
        let job = Box::into_raw(Box::new(Job { work, panic: Arc::clone(&panic) })).cast();
        let options = sized!(curfew_call_opts {
            key: self.key.as_ptr(),
            parent: self.parent,
            flags: self.flags,
            release: Some(drop_box::<Job<F>>),
            dispose: Some(dispose),
        });
        let mut raw = sized!(curfew_result {});
        let (policy, budget) = (self.policy.raw, to_ns(self.budget));
        // SAFETY: the job is released exactly once, when no attempt can touch it.
        unsafe { sys::curfew_call(policy, budget, Some(attempt::<F>), job, &options, &mut raw) };
        let answer = claim(&raw);
        let payload = lock(&panic).take();
        if let Some(payload) = payload {
            resume_unwind(payload);
        }
        if let Some(report) = self.report {
            *report = Some(CallReport {
                outcome: Outcome(raw.outcome),
                attempts: raw.attempts as u32,
                budget: from_ns(raw.budget),
                elapsed: from_ns(raw.elapsed),
                late: raw.flags & sys::CURFEW_RESULT_LATE as u32 != 0,
                abandoned: raw.flags & sys::CURFEW_RESULT_ABANDONED as u32 != 0,
            });
        }
        match (answer, Outcome(raw.outcome)) {
            (Some(answer), _) => answer.map_err(CallError::Failed),
            (None, Outcome::CANCELLED) => {
                Err(CallError::Cancelled(Reason::from_raw(raw.reason).unwrap_or(Reason::Explicit)))
            }
            // The work panicked in a subprocess.
            (None, Outcome::ERROR) if raw.code == FAILED_FOR_GOOD => {
                Err(CallError::Library(Error::Os(libc::ECHILD)))
            }
            (None, Outcome::ERROR) => Err(CallError::Library(Error::from_errno(-raw.code))),
            (None, _) => Err(CallError::TimedOut),
        }
    }

    /// # Safety
    /// As for `perform`.
    unsafe fn perform_boxed<T, E>(
        self,
        work: impl Fn(&Attempt) -> Result<T, E>,
    ) -> Result<T, CallError<E>> {
        let boxing = move |attempt: &Attempt| {
            let answer = Box::new(work(attempt));
            let succeeded = answer.is_ok();
            // SAFETY: the attempt is valid until the work returns.
            unsafe { (*attempt.raw).value = Box::into_raw(answer).cast() };
            succeeded
        };
        let unboxing = |raw: &sys::curfew_result| {
            // SAFETY: a value in the result is one of those boxes, and is ours.
            (!raw.value.is_null()).then(|| *unsafe { Box::from_raw(raw.value.cast()) })
        };
        // SAFETY: the caller's promise.
        unsafe { self.perform(boxing, drop_box::<Result<T, E>>, unboxing) }
    }
}

struct Job<F> {
    work: F,
    panic: Arc<Mutex<Option<Box<dyn Any + Send>>>>,
}

unsafe extern "C" fn attempt<F: Fn(&Attempt) -> bool>(
    job: *mut c_void,
    raw: *mut sys::curfew_attempt,
) -> i32 {
    // SAFETY: the job isn't released until its attempts have ended.
    let job = unsafe { &*job.cast::<Job<F>>() };
    let attempt = Attempt { raw, failure: FAILED.into() };
    match catch_unwind(AssertUnwindSafe(|| (job.work)(&attempt))) {
        Ok(true) => 0,
        Ok(false) if attempt.failure.get() == FAILED => {
            crate::check().map_or_else(|stop| -stop.errno(), |()| FAILED)
        }
        Ok(false) => FAILED_FOR_GOOD,
        Err(payload) => {
            let earlier = lock(&job.panic).replace(payload);
            contain(|| drop(earlier));
            FAILED_FOR_GOOD
        }
    }
}

impl Call<'_, Attended> {
    /// As `Policy::call`.
    pub fn run<T, E>(self, work: impl FnMut(&Attempt) -> Result<T, E>) -> Result<T, CallError<E>> {
        let work = RefCell::new(work);
        // SAFETY: an attended policy does everything on this thread, before it returns.
        unsafe { self.perform_boxed(|attempt| work.borrow_mut()(attempt)) }
    }
}

impl Call<'_, Abandonable> {
    /// As `Policy::call`.
    pub fn run<T: Send + 'static, E: Send + 'static>(
        self,
        work: impl Fn(&Attempt) -> Result<T, E> + Send + Sync + 'static,
    ) -> Result<T, CallError<E>> {
        // SAFETY: the bounds make it fit for any thread and any length of time.
        unsafe { self.perform_boxed(work) }
    }
}

impl Call<'_, Forked> {
    /// Runs `work`, whose value or error comes back as bytes. A panic in a child counts as a crash.
    ///
    /// # Safety
    /// As for [`Command::run_function`](crate::process::Command::run_function).
    pub unsafe fn run(
        self,
        work: impl Fn(&Attempt) -> Result<Vec<u8>, Vec<u8>> + Send + Sync + 'static,
    ) -> Result<Vec<u8>, CallError<Vec<u8>>> {
        // The value is from malloc wherever the work ran. A last byte keeps it from being empty.
        let copying = move |attempt: &Attempt| {
            let answer = work(attempt);
            let (Ok(bytes) | Err(bytes)) = &answer;
            // SAFETY: the allocation has room for the bytes, and the attempt is valid.
            unsafe {
                let value = libc::calloc(bytes.len() + 1, 1);
                assert!(!value.is_null(), "there is no memory for the value");
                ptr::copy_nonoverlapping(bytes.as_ptr(), value.cast(), bytes.len());
                ((*attempt.raw).value, (*attempt.raw).length) = (value, bytes.len() + 1);
            }
            answer.is_ok()
        };
        let claiming = |raw: &sys::curfew_result| {
            if raw.value.is_null() {
                return None;
            }
            // SAFETY: the value has that length, is from malloc, and is ours.
            let bytes = unsafe {
                let bytes = slice::from_raw_parts(raw.value.cast::<u8>(), raw.length - 1).to_vec();
                libc::free(raw.value);
                bytes
            };
            Some(if raw.code >= 0 { Ok(bytes) } else { Err(bytes) })
        };
        // SAFETY: the bounds cover other threads, and the caller's promise covers a child.
        unsafe { self.perform(copying, libc::free, claiming) }
    }
}
