use super::{OnError, Options};
use crate::error::done;
use crate::ffi::{contain, lock, sized};
use crate::{sys, Error, Reason, Result, TokenRef};
use std::any::Any;
use std::collections::VecDeque;
use std::ffi::c_void;
use std::marker::PhantomData;
use std::panic::{catch_unwind, resume_unwind, AssertUnwindSafe};
use std::sync::Mutex;
use std::{fmt, mem, ptr, thread};

/// The code of a task that returned an error. It is no `errno`, so the library's own stand out.
const FAILED: i32 = -1_000_001;

type Task<'a> = Box<dyn FnOnce() -> i32 + Send + 'a>;

/// Starts tasks that all end before [`nursery`](super::nursery) returns.
///
/// They can't borrow what ends sooner:
///
/// ```compile_fail,E0373
/// libcurfew::group::nursery(|tasks| {
///     let local = 1;
///     tasks.start(|| Ok(assert_eq!(local, 1)));
///     Ok::<_, libcurfew::Error>(())
/// });
/// ```
pub struct Nursery<'scope, 'env: 'scope, E = Error> {
    token: TokenRef,
    state: Mutex<State<E>>,
    // Invariant, as in std::thread::Scope.
    scope: PhantomData<&'scope mut &'scope ()>,
    env: PhantomData<&'env mut &'env ()>,
}

struct State<E> {
    open: Option<Open>,
    /// The library starts tasks in order, so each start takes the front one. It says nothing of
    /// those that it drops, which is why they are kept here.
    queue: VecDeque<Task<'static>>,
    failure: Option<E>,
    /// The first error that a task returned once it had been stopped.
    stop: Option<E>,
    panic: Option<Box<dyn Any + Send>>,
    left_early: bool,
}

struct Open(*mut sys::curfew_nursery);

// SAFETY: any thread may add to a nursery.
unsafe impl Send for Open {}

impl<'scope, E: Send> Nursery<'scope, '_, E> {
    /// Adds a task, without waiting. If the nursery has been stopped, the task is dropped: at once,
    /// or if it was waiting its turn, when the nursery ends.
    pub fn start(&'scope self, task: impl FnOnce() -> Result<(), E> + Send + 'scope) {
        let task: Task<'scope> = Box::new(move || self.run(task));
        // SAFETY: every task has run or been dropped before 'scope ends.
        let task = unsafe { mem::transmute::<Task<'scope>, Task<'static>>(task) };
        let mut state = lock(&self.state);
        let arg = ptr::from_ref(&self.state).cast_mut().cast();
        // SAFETY: the nursery is open, and is closed before the state is freed.
        let start = |open: &Open| unsafe {
            sys::curfew_nursery_start(open.0, Some(run_next::<E>), arg, ptr::null_mut())
        };
        if state.open.as_ref().map(start) == Some(0) {
            state.queue.push_back(task);
        } else {
            drop(state); // before the task, whose destructor may start another
        }
    }

    /// Leaves early: the tasks are cancelled, and that isn't an error.
    pub fn cancel(&self) {
        let won = self.token.cancel_for(Reason::NurseryExited) == Ok(true);
        lock(&self.state).left_early |= won;
    }

    /// The token that the tasks obey. The body doesn't, unless it [enters](TokenRef::enter) it.
    pub fn token(&self) -> TokenRef {
        self.token
    }

    fn run(&self, task: impl FnOnce() -> Result<(), E>) -> i32 {
        let error = match catch_unwind(AssertUnwindSafe(task)) {
            Ok(Ok(())) => return 0,
            Ok(Err(error)) => error,
            Err(payload) => {
                self.keep_first(|state| &mut state.panic, payload);
                let _ = self.token.cancel_for(Reason::SiblingFailed);
                return FAILED;
            }
        };
        match crate::check() {
            Ok(()) => {
                self.keep_first(|state| &mut state.failure, error);
                FAILED
            }
            Err(stop) => {
                self.keep_first(|state| &mut state.stop, error);
                -stop.errno()
            }
        }
    }

    fn keep_first<T>(&self, slot: impl FnOnce(&mut State<E>) -> &mut Option<T>, value: T) {
        let mut state = lock(&self.state);
        match slot(&mut state) {
            empty @ None => *empty = Some(value),
            Some(_) => drop(state), // before the value, whose destructor is user code
        }
    }
}

unsafe extern "C" fn run_next<E>(state: *mut c_void) -> i32 {
    // SAFETY: the state outlives the nursery.
    let task = lock(unsafe { &*state.cast::<Mutex<State<E>>>() }).queue.pop_front();
    task.and_then(contain).unwrap_or(FAILED)
}

impl<E> fmt::Debug for Nursery<'_, '_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Nursery").field(&self.token).finish()
    }
}

impl Options {
    /// As [`nursery`](super::nursery).
    pub fn nursery<'env, T, E: From<Error> + Send>(
        &self,
        body: impl for<'scope> FnOnce(&'scope Nursery<'scope, 'env, E>) -> Result<T, E>,
    ) -> Result<T, E> {
        let options = sized!(curfew_group_opts {
            name: self.name.as_ptr(),
            parent: self.parent,
            limit: self.limit,
            on_error: self.on_error.unwrap_or(OnError::CancelAll) as i32,
        });
        let mut raw = ptr::null_mut();
        // SAFETY: the options outlive the calls, and there are no tasks to point to.
        let token = unsafe {
            // This fails where closing would, which must be known before anything is borrowed.
            done(sys::curfew_parallel(
                ptr::null(),
                0,
                ptr::null(),
                ptr::null_mut(),
                ptr::null_mut(),
            ))?;
            done(sys::curfew_nursery_open(&options, &mut raw))?;
            TokenRef::from_raw(sys::curfew_nursery_token(raw))
        };
        let state = Mutex::new(State {
            open: Some(Open(raw)),
            queue: VecDeque::new(),
            failure: None,
            stop: None,
            panic: None,
            left_early: false,
        });
        let nursery = Nursery { token, state, scope: PhantomData, env: PhantomData };

        let answer = catch_unwind(AssertUnwindSafe(|| body(&nursery)));
        if !matches!(answer, Ok(Ok(_))) {
            nursery.cancel();
        }
        let verdict = close(raw);

        let mut state = lock(&nursery.state);
        state.open = None;
        let (unstarted, panic) = (mem::take(&mut state.queue), state.panic.take());
        let (failure, stop, left_early) =
            (state.failure.take(), state.stop.take(), state.left_early);
        drop(state);
        drop(unstarted);

        let answer = answer.unwrap_or_else(|payload| resume_unwind(payload));
        if let Some(payload) = panic {
            resume_unwind(payload);
        }
        match (failure, answer, verdict) {
            (Some(error), ..) | (None, Err(error), _) => Err(error),
            (None, answer, Ok(())) => answer,
            (None, answer, Err(Error::Cancelled)) if left_early => answer,
            (None, _, Err(error)) => Err(stop.unwrap_or_else(|| error.into())),
        }
    }
}

/// Tasks borrow the caller's data, so this must not return while the nursery is open.
fn close(nursery: *mut sys::curfew_nursery) -> Result<()> {
    loop {
        // SAFETY: it is open, since only -EDEADLK leaves it so and no task returns that.
        match unsafe { sys::curfew_nursery_close(nursery, ptr::null_mut()) } {
            code if code == -libc::EDEADLK => thread::yield_now(),
            code => return done(code),
        }
    }
}
