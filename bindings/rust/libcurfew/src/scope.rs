use crate::deadline::{to_ns, to_option_ns};
use crate::error::{checked, done};
use crate::ffi::{sized, Name};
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
/// Ending a scope also ends any that are still open inside it. Don't hold one across an `.await`:
/// it would limit every other task on the thread.
#[derive(Debug)]
#[must_use = "the limit ends when the scope is dropped"]
pub struct Scope {
    raw: sys::curfew_token,
    on_this_thread: PhantomData<*const ()>,
}

impl Scope {
    /// Opens a scope that expires after `budget`.
    #[inline]
    pub fn enter(budget: Duration) -> Result<Scope> {
        // SAFETY: the options may be null.
        Scope::adopt(unsafe { sys::curfew_enter(to_ns(budget), ptr::null()) })
    }

    /// Opens a scope that expires at `deadline`.
    #[inline]
    pub fn enter_at(deadline: impl Into<Deadline>) -> Result<Scope> {
        // SAFETY: the options may be null.
        Scope::adopt(unsafe { sys::curfew_enter_at(deadline.into().as_raw(), ptr::null()) })
    }

    /// For a scope with a name, a parent, an idle limit or a shield.
    pub fn builder() -> ScopeBuilder {
        ScopeBuilder::default()
    }

    #[inline]
    fn adopt(raw: sys::curfew_token) -> Result<Scope> {
        checked(raw).map(|raw| Scope { raw, on_this_thread: PhantomData })
    }

    /// A reference with which any thread can cancel, watch or obey this scope.
    #[inline]
    pub fn token_ref(&self) -> TokenRef {
        TokenRef::from_raw(self.raw)
    }

    /// Ends the scope. It is an error if the scope was cancelled or found expired. Work that
    /// finished without ever being told to stop counts as finished, however late.
    #[inline]
    pub fn leave(self) -> Result<()> {
        let raw = ManuallyDrop::new(self).raw;
        // SAFETY: the report may be null.
        match unsafe { sys::curfew_leave(raw, ptr::null_mut()) } {
            0 => Ok(()),
            code => done(finish_leaving(raw, code, None)),
        }
    }

    /// Ends the scope, and tells how it went: see [`Report::verdict`]. It fails only if the scope
    /// has been ended already, along with an outer one.
    pub fn leave_with_report(self) -> Result<Report> {
        let raw = ManuallyDrop::new(self).raw;
        let mut report = sized!(curfew_report {});
        // SAFETY: the report has its size.
        let code = unsafe { sys::curfew_leave(raw, &mut report) };
        match done(finish_leaving(raw, code, Some(&mut report))) {
            Err(error @ Error::Os(_)) => Err(error),
            // SAFETY: there is a verdict, so the report was filled in.
            _ => Ok(unsafe { Report::from_raw(&report) }),
        }
    }
}

/// Leaves any inner scopes that were in the way, and returns the final result.
#[cold]
fn finish_leaving(scope: i64, mut code: i32, report: Option<&mut sys::curfew_report>) -> i32 {
    let report = report.map_or(ptr::null_mut(), ptr::from_mut);
    while code == -libc::EBUSY {
        // SAFETY: the report is null or has its size.
        code = unsafe {
            sys::curfew_leave(sys::curfew_current(), ptr::null_mut());
            sys::curfew_leave(scope, report)
        };
    }
    code
}

impl Drop for Scope {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the pointer is valid for the call, and a stale handle is harmless.
        unsafe { sys::curfew_scope_cleanup(&self.raw) }
    }
}

/// The options of a [`Scope`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ScopeBuilder {
    name: Name,
    parent: i64,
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
        ScopeBuilder { flags: sys::CURFEW_SCOPE_SHIELD as u64, ..self }
    }

    /// Makes it a shield that expires this long after the outer scopes stop.
    pub fn grace(self, grace: Duration) -> Self {
        ScopeBuilder { grace: to_option_ns(grace), ..self.shield() }
    }

    /// Opens a scope that expires after `budget`.
    pub fn enter(&self, budget: Duration) -> Result<Scope> {
        // SAFETY: the options and the name outlive the call.
        Scope::adopt(unsafe { sys::curfew_enter(to_ns(budget), &self.options()) })
    }

    /// Opens a scope that expires at `deadline`.
    pub fn enter_at(&self, deadline: impl Into<Deadline>) -> Result<Scope> {
        // SAFETY: the options and the name outlive the call.
        Scope::adopt(unsafe { sys::curfew_enter_at(deadline.into().as_raw(), &self.options()) })
    }

    fn options(&self) -> sys::curfew_scope_opts {
        let ScopeBuilder { ref name, parent, idle, grace, flags } = *self;
        sized!(curfew_scope_opts { name: name.as_ptr(), parent, idle, grace, flags })
    }
}

/// Runs `work` in a scope. What it returns is never replaced, so a late success is a success.
#[inline]
pub fn timeout<T, E: From<Error>>(
    budget: Duration,
    work: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    let _scope = Scope::enter(budget)?;
    work()
}

/// Runs `work` with a limit of its own and the outer scopes hidden, as clean-up needs.
pub fn shield<T, E: From<Error>>(
    budget: Duration,
    work: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    let _scope = Scope::builder().shield().enter(budget)?;
    work()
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
    (raw != 0).then(|| TokenRef::from_raw(raw))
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
