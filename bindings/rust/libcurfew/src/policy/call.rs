use super::attempt::{Attempt, FAILED_FOR_GOOD};
use super::{Abandonable, Attended, CallError, CallReport, Forked, Policy};
use crate::deadline::to_ns;
use crate::ffi::{contain, drop_box, lock, sized, Name};
use crate::telemetry::Outcome;
use crate::{guards, sys, Error, Reason, Result, TokenRef};
use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::collections::BTreeMap;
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

/// Runs `work` once on a pool, and returns after `budget` whatever it does. Each closure, as it is
/// written in the source, has [threads of its own](Policy::walk_away).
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
    let policy = policy_for(work.type_id()).map_err(CallError::Library)?;
    let work = Mutex::new(Some(work));
    policy.call(budget, move |_| {
        let work = lock(&work).take();
        work.expect("a walk-away policy makes one attempt")()
    })
}

fn policy_for(work: TypeId) -> Result<Policy<Abandonable>> {
    static POLICIES: Mutex<BTreeMap<TypeId, Policy<Abandonable>>> = Mutex::new(BTreeMap::new());
    let mut policies = lock(&POLICIES);
    if let Some(policy) = policies.get(&work) {
        return Ok(policy.clone());
    }
    let policy = Policy::walk_away(crate::FOREVER)?;
    policies.insert(work, policy.clone());
    Ok(policy)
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
        watcher: Option<Watcher>,
    ) -> Result<T, CallError<E>> {
        let panic = Arc::new(Mutex::new(None));
        let watch = watcher.as_ref().map(|_| watch::<F> as _);
        let job = Box::into_raw(Box::new(Job { work, watcher, panic: Arc::clone(&panic) })).cast();
        let options = sized!(curfew_call_opts {
            key: self.key.as_ptr(),
            parent: self.parent,
            flags: self.flags,
            release: Some(drop_box::<Job<F>>),
            dispose: Some(dispose),
            watcher: watch,
        });
        let mut raw = sized!(curfew_result {});
        let (policy, budget) = (self.policy.raw, to_ns(self.budget));
        // SAFETY: the job is released exactly once, when no attempt can touch it.
        guards::around_call(|| unsafe {
            sys::curfew_call(policy, budget, Some(attempt::<F>), job, &options, &mut raw);
        });
        let answer = claim(&raw);
        let payload = lock(&panic).take();
        if let Some(payload) = payload {
            resume_unwind(payload);
        }
        if let Some(report) = self.report {
            *report = Some(CallReport::from_raw(&raw));
        }
        conclude(answer, &raw)
    }

    /// # Safety
    /// As for `perform`.
    unsafe fn perform_boxed<T, E>(
        self,
        work: impl Fn(&Attempt) -> Result<T, E>,
        watcher: Option<Watcher>,
    ) -> Result<T, CallError<E>> {
        let boxing = move |attempt: &Attempt| {
            let answer = Box::new(work(attempt));
            let succeeded = answer.is_ok();
            // SAFETY: the attempt is valid until the work returns.
            unsafe { (*attempt.raw).value = Box::into_raw(answer).cast() };
            succeeded
        };
        // SAFETY: the caller's promise; and a value in the result is one of those boxes.
        unsafe { self.perform(boxing, drop_box::<Result<T, E>>, |raw| unbox(raw), watcher) }
    }
}

/// # Safety
/// The result's value is null, or a box of that type that is ours.
unsafe fn unbox<T>(raw: &sys::curfew_result) -> Option<T> {
    // SAFETY: the caller's promise.
    (!raw.value.is_null()).then(|| *unsafe { Box::from_raw(raw.value.cast()) })
}

fn conclude<T, E>(
    answer: Option<Result<T, E>>,
    raw: &sys::curfew_result,
) -> Result<T, CallError<E>> {
    match (answer, Outcome(raw.outcome)) {
        (Some(answer), _) => answer.map_err(CallError::Failed),
        (None, Outcome::CANCELLED) => {
            Err(CallError::Cancelled(Reason::from_raw(raw.reason).unwrap_or(Reason::Explicit)))
        }
        // The work panicked, in a subprocess or after it was abandoned.
        (None, Outcome::ERROR) if raw.code == FAILED_FOR_GOOD => {
            Err(CallError::Library(Error::Os(libc::ECHILD)))
        }
        (None, Outcome::ERROR) => Err(CallError::Library(Error::from_errno(-raw.code))),
        (None, _) => Err(CallError::TimedOut),
    }
}

type Watcher = Box<dyn Fn(&sys::curfew_result) + Send + Sync>;

struct Job<F> {
    work: F,
    watcher: Option<Watcher>,
    panic: Arc<Mutex<Option<Box<dyn Any + Send>>>>,
}

unsafe extern "C" fn attempt<F: Fn(&Attempt) -> bool>(
    job: *mut c_void,
    raw: *mut sys::curfew_attempt,
) -> i32 {
    // SAFETY: the job isn't released until its attempts have ended.
    let job = unsafe { &*job.cast::<Job<F>>() };
    let attempt = Attempt::new(raw);
    match catch_unwind(AssertUnwindSafe(|| (job.work)(&attempt))) {
        Ok(true) => 0,
        Ok(false) => attempt.failure(),
        Err(payload) => {
            let earlier = lock(&job.panic).replace(payload);
            contain(|| drop(earlier));
            FAILED_FOR_GOOD
        }
    }
}

unsafe extern "C" fn watch<F>(job: *mut c_void, raw: *const sys::curfew_result) {
    // SAFETY: the job isn't released until its watcher has returned, and the result is valid.
    let (job, raw) = unsafe { (&*job.cast::<Job<F>>(), &*raw) };
    contain(|| job.watcher.as_ref().map(|watcher| watcher(raw)));
}

impl Call<'_, Attended> {
    /// As `Policy::call`.
    pub fn run<T, E>(self, work: impl FnMut(&Attempt) -> Result<T, E>) -> Result<T, CallError<E>> {
        let work = RefCell::new(work);
        // SAFETY: an attended policy does everything on this thread, before it returns.
        unsafe { self.perform_boxed(|attempt| work.borrow_mut()(attempt), None) }
    }
}

impl Call<'_, Abandonable> {
    /// As `Policy::call`.
    pub fn run<T: Send + 'static, E: Send + 'static>(
        self,
        work: impl Fn(&Attempt) -> Result<T, E> + Send + Sync + 'static,
    ) -> Result<T, CallError<E>> {
        // SAFETY: the bounds make it fit for any thread and any length of time.
        unsafe { self.perform_boxed(work, None) }
    }

    /// The same, and `watcher` gets the eventual result of each attempt that the call leaves
    /// behind, hedges that lost included. It runs on any thread. A panic in that work is `ECHILD`.
    pub fn run_watched<T: Send + 'static, E: Send + 'static>(
        self,
        work: impl Fn(&Attempt) -> Result<T, E> + Send + Sync + 'static,
        watcher: impl Fn(Result<T, CallError<E>>) + Send + Sync + 'static,
    ) -> Result<T, CallError<E>> {
        // SAFETY: a value in the result is a box of the work's answer, and is the watcher's.
        let watcher = move |raw: &_| watcher(conclude(unsafe { unbox(raw) }, raw));
        // SAFETY: as above.
        unsafe { self.perform_boxed(work, Some(Box::new(watcher))) }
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
        unsafe { self.perform(copying, libc::free, claiming, None) }
    }
}
