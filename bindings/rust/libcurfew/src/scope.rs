use crate::deadline::{to_ns, to_option_ns};
use crate::error::{checked, done};
use crate::ffi::{sized, Name};
use crate::guards::{self, Limit};
use crate::{sys, Deadline, Error, Report, Result, TokenRef};
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

/// A limit on whatever the calling thread does until this guard is left or dropped. Scopes nest,
/// and only tighten.
///
/// ```
/// use libcurfew::{Error, Scope};
/// use std::time::Duration;
///
/// let scope = Scope::enter(Duration::from_millis(10))?;
/// while libcurfew::check().is_ok() {
///     // a slice of the work
/// }
/// assert_eq!(scope.leave(), Err(Error::TimedOut));
/// # Ok::<(), Error>(())
/// ```
///
/// It stays on its thread; send its [`token_ref`](Scope::token_ref) instead.
///
/// ```compile_fail,E0277
/// let scope = libcurfew::Scope::enter(libcurfew::FOREVER).unwrap();
/// std::thread::spawn(move || drop(scope));
/// ```
///
/// Guards may end in any order, and a live one always means a live limit: `guard =
/// Scope::enter(..)?` replaces the old limit with the new. The exception is an outer guard that ends
/// after an inner one's [`token_ref`](Scope::token_ref) has been taken: its deadline is lifted, but
/// its options, and a stop that has come already, last until the inner one ends.
///
/// Don't hold one across an `.await`: it would limit every other task on the thread.
#[derive(Debug)]
#[must_use = "the limit ends when the scope is dropped"]
pub struct Scope {
    id: sys::curfew_token,
    on_this_thread: PhantomData<*const ()>,
}

impl Scope {
    /// Opens a scope that expires after `budget`.
    #[inline]
    pub fn enter(budget: Duration) -> Result<Scope> {
        Scope::open(Limit::After(to_ns(budget)), None)
    }

    /// Opens a scope that expires at `deadline`.
    #[inline]
    pub fn enter_at(deadline: impl Into<Deadline>) -> Result<Scope> {
        Scope::open(Limit::At(deadline.into().as_raw()), None)
    }

    /// For a scope with a name, a parent, an idle limit or a shield.
    pub fn builder() -> ScopeBuilder {
        ScopeBuilder::default()
    }

    #[inline]
    fn open(limit: Limit, options: Option<&ScopeBuilder>) -> Result<Scope> {
        checked(guards::open(limit, options)).map(|id| Scope { id, on_this_thread: PhantomData })
    }

    /// A reference with which any thread can cancel, watch or obey this scope.
    #[inline]
    pub fn token_ref(&self) -> TokenRef {
        TokenRef::from_raw(guards::pin(self.id))
    }

    /// Ends the scope. It is an error if the scope was cancelled or found expired. Work that
    /// finished without ever being told to stop counts as finished, however late.
    #[inline]
    pub fn leave(self) -> Result<()> {
        done(guards::close(ManuallyDrop::new(self).id, None))
    }

    /// Ends the scope, and tells how it went: see [`Report::verdict`]. There is no report if C code
    /// has ended the scope (`ESTALE`), or if it has to wait for an inner one, as above (`EBUSY`).
    pub fn leave_with_report(self) -> Result<Report> {
        let mut report = sized!(curfew_report {});
        match done(guards::close(ManuallyDrop::new(self).id, Some(&mut report))) {
            Err(error @ Error::Os(_)) => Err(error),
            // SAFETY: there is a verdict, so the report was filled in.
            _ => Ok(unsafe { Report::from_raw(&report) }),
        }
    }
}

impl Drop for Scope {
    #[inline]
    fn drop(&mut self) {
        guards::close(self.id, None);
    }
}

/// The options of a [`Scope`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ScopeBuilder {
    name: Name,
    pub(crate) parent: i64,
    idle: i64,
    grace: i64,
    flags: u64,
}

impl ScopeBuilder {
    /// Names it in reports and events. The first 63 bytes are kept.
    pub fn name(self, name: &str) -> Self {
        ScopeBuilder { name: Name::new(name), ..self }
    }

    /// A token, or a scope of any thread, to obey as well.
    pub fn parent(self, parent: impl Into<TokenRef>) -> Self {
        ScopeBuilder { parent: parent.into().as_raw(), ..self }
    }

    /// Stops the scope when an I/O call inside it has waited this long without progress.
    pub fn idle(self, limit: Duration) -> Self {
        ScopeBuilder { idle: to_option_ns(limit), ..self }
    }

    /// Hides the outer scopes until this one ends.
    pub fn shield(self) -> Self {
        ScopeBuilder { flags: self.flags | sys::CURFEW_SCOPE_SHIELD as u64, ..self }
    }

    /// Once the scope has stopped, ends any system call in which the thread is blocked, so that
    /// plain `std` and C calls come back. A sleep ends early and a pipe reads as closed, so trust
    /// the scope's verdict over their results. Locks, channels and joins are left alone.
    pub fn interrupt(self) -> Self {
        ScopeBuilder { flags: self.flags | sys::CURFEW_SCOPE_INTERRUPT as u64, ..self }
    }

    /// Runs `work` in a scope with these options, as [`timeout`] does.
    pub fn run<T, E: From<Error>>(
        &self,
        budget: Duration,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        run_in(self.enter(budget)?, work)
    }

    /// Makes it a shield that expires this long after the outer scopes stop.
    pub fn grace(self, grace: Duration) -> Self {
        ScopeBuilder { grace: to_option_ns(grace), ..self.shield() }
    }

    /// Opens a scope that expires after `budget`.
    pub fn enter(&self, budget: Duration) -> Result<Scope> {
        Scope::open(Limit::After(to_ns(budget)), Some(self))
    }

    /// Opens a scope that expires at `deadline`.
    pub fn enter_at(&self, deadline: impl Into<Deadline>) -> Result<Scope> {
        Scope::open(Limit::At(deadline.into().as_raw()), Some(self))
    }

    pub(crate) fn options(&self) -> sys::curfew_scope_opts {
        let ScopeBuilder { ref name, parent, idle, grace, flags } = *self;
        sized!(curfew_scope_opts { name: name.as_ptr(), parent, idle, grace, flags })
    }
}

#[inline]
fn run_in<T, E: From<Error>>(scope: Scope, work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    let value = work()?;
    // SAFETY: it takes no arguments.
    if unsafe { sys::curfew_was_cut_short() } != 0 {
        scope.leave()?;
    }
    Ok(value)
}

/// Runs `work` in a scope. A late success is a success, which [`timeout_noting_late`] tells apart,
/// unless the work was [cut short](Report::cut_short). With no time left, `work` is still run.
#[inline]
pub fn timeout<T, E: From<Error>>(
    budget: Duration,
    work: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    run_in(Scope::enter(budget)?, work)
}

/// What work returned, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finished<T> {
    /// The work's value.
    pub value: T,
    /// It came after the deadline or a cancel, so the work may be unfinished.
    pub late: bool,
}

/// [`timeout`], for work that may return what it has so far once it is told to stop.
pub fn timeout_noting_late<T, E: From<Error>>(
    budget: Duration,
    work: impl FnOnce() -> Result<T, E>,
) -> Result<Finished<T>, E> {
    timeout(budget, || Ok(Finished { value: work()?, late: Deadline::current().is_expired() }))
}

/// Runs `work` with a limit of its own and the outer scopes hidden, as clean-up needs.
pub fn shield<T, E: From<Error>>(
    budget: Duration,
    work: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    Scope::builder().shield().run(budget, work)
}

static RAISED: AtomicU32 = AtomicU32::new(1);

struct ClosedGate(sys::curfew_check_gate);
// SAFETY: it never changes, and points only to an atomic.
unsafe impl Sync for ClosedGate {}

/// Sends a thread's first check to the slow path, which looks up the real gate.
static CLOSED: ClosedGate =
    ClosedGate(sys::curfew_check_gate { attention: RAISED.as_ptr(), alarm: RAISED.as_ptr() });

thread_local! {
    // Stable Rust can't name C's thread-local variable, so each thread keeps its address.
    static GATE: Cell<*const sys::curfew_check_gate> = const { Cell::new(&CLOSED.0) };
}

/// Fails once the calling thread's scope has stopped. It is inline, and cheap enough for an inner
/// loop.
#[inline]
pub fn check() -> Result<()> {
    // SAFETY: the gate lives as long as this thread, and only this thread changes it. It always
    // points to two live words, which others write atomically. Relaxed is enough, as in C: the
    // slow path reads again whatever it acts on.
    let raised = unsafe {
        let gate = GATE.with(Cell::get).read();
        (*gate.attention.cast::<AtomicU32>()).load(Relaxed)
            | (*gate.alarm.cast::<AtomicU32>()).load(Relaxed)
    };
    if raised == 0 {
        return Ok(());
    }
    done(check_slowly())
}

#[cold]
#[inline]
fn check_slowly() -> i32 {
    // SAFETY: neither takes arguments.
    unsafe {
        if ptr::eq(GATE.with(Cell::get), &CLOSED.0) {
            GATE.with(|gate| gate.set(sys::curfew_check_gate_address()));
        }
        sys::curfew_check_slow()
    }
}

/// The calling thread's innermost scope, whether Rust or C opened it.
pub fn current() -> Option<TokenRef> {
    // SAFETY: it takes no arguments.
    let raw = unsafe { sys::curfew_current() };
    (raw != 0).then(|| TokenRef::from_raw(guards::pin(raw)))
}

/// Sleeps, unless the scope stops first.
pub fn sleep(duration: Duration) -> Result<()> {
    // SAFETY: any duration is valid.
    done(unsafe { sys::curfew_sleep(to_ns(duration)) })
}

/// Sleeps until `deadline`, unless the scope stops first.
pub fn sleep_until(deadline: impl Into<Deadline>) -> Result<()> {
    // SAFETY: any deadline is valid.
    done(unsafe { sys::curfew_sleep_until(deadline.into().as_raw()) })
}
