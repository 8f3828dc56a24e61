//! Tasks that run side by side on a capped pool of threads, each in a scope of its own.
//!
//! ```
//! use libcurfew::{group, Error, FOREVER};
//!
//! let mut sum = 0;
//! let numbers = [1, 2, 3];
//! group::nursery(|tasks| {
//!     tasks.start(|| {
//!         sum = numbers.iter().sum();
//!         Ok(())
//!     });
//!     Ok::<_, Error>(())
//! })?;
//! assert_eq!(sum, 6);
//!
//! // A failure cancels the other tasks, and is the nursery's result.
//! let result = group::nursery(|tasks| {
//!     tasks.start(|| libcurfew::sleep(FOREVER));
//!     tasks.start(|| Err(Error::Os(5)));
//!     Ok(())
//! });
//! assert_eq!(result, Err(Error::Os(5)));
//! # Ok::<(), Error>(())
//! ```

mod nursery;
mod spawner;

pub use nursery::Nursery;
pub use spawner::{spawn, Spawner};

use crate::ffi::Name;
use crate::{sys, Error, Result, TokenRef};

/// What a failure does to the other tasks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i32)]
pub enum OnError {
    /// They are cancelled, with [`Reason::SiblingFailed`](crate::Reason::SiblingFailed).
    CancelAll = sys::CURFEW_ON_ERROR_CANCEL_ALL,
    /// Those that have started carry on, and no more start.
    CancelPending = sys::CURFEW_ON_ERROR_CANCEL_PENDING,
    /// Nothing.
    Collect = sys::CURFEW_ON_ERROR_COLLECT,
}

/// The options of a nursery or spawner.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    name: Name,
    parent: i64,
    limit: u32,
    on_error: Option<OnError>,
}

impl Options {
    /// The defaults.
    pub fn new() -> Options {
        Options::default()
    }

    /// Names the tasks' scopes.
    pub fn name(self, name: &str) -> Self {
        Options { name: Name::new(name), ..self }
    }

    /// A token for the tasks to obey.
    pub fn parent(self, parent: impl Into<TokenRef>) -> Self {
        Options { parent: parent.into().as_raw(), ..self }
    }

    /// The most tasks that run at once; at least 1.
    pub fn limit(self, tasks: u32) -> Self {
        Options { limit: tasks.max(1), ..self }
    }

    /// What a failure does: by default `CancelAll` in a nursery, and `Collect` in [`parallel`].
    pub fn on_error(self, on_error: OnError) -> Self {
        Options { on_error: Some(on_error), ..self }
    }

    /// As [`parallel`].
    pub fn parallel<T: Send, E: From<Error> + Send>(
        &self,
        tasks: impl IntoIterator<Item = impl FnOnce() -> Result<T, E> + Send>,
    ) -> Vec<Result<T, E>> {
        let (tasks, mut results): (Vec<_>, Vec<_>) = tasks.into_iter().map(|t| (t, None)).unzip();
        let collect = self.on_error.unwrap_or(OnError::Collect) == OnError::Collect;
        let verdict: Result<()> = self.nursery(|nursery| {
            for (task, result) in tasks.into_iter().zip(&mut results) {
                nursery.start(move || {
                    if result.insert(task()).is_ok() || collect {
                        return Ok(());
                    }
                    // The error that those which never start will get.
                    crate::check().and(Err(Error::Cancelled))
                });
            }
            Ok(())
        });
        let never_started = || Err(verdict.err().unwrap_or(Error::Cancelled).into());
        results.into_iter().map(|result| result.unwrap_or_else(never_started)).collect()
    }
}

/// Runs `body` with a [`Nursery`], and returns when it and every task have ended. The tasks obey
/// the caller's scope, and may borrow from outside `body`.
///
/// The result is the first error of a task, or else the body's, or else why tasks were stopped. An
/// error or panic in `body` cancels the tasks, and so does a panic in one of them; a panic is
/// resumed here. In a timer callback, which can't wait, it fails with `EDEADLK`.
pub fn nursery<'env, T, E: From<Error> + Send>(
    body: impl for<'scope> FnOnce(&'scope Nursery<'scope, 'env, E>) -> Result<T, E>,
) -> Result<T, E> {
    Options::new().nursery(body)
}

/// Runs every task, whatever the others do, and gives what each returned or why it never started.
pub fn parallel<T: Send, E: From<Error> + Send>(
    tasks: impl IntoIterator<Item = impl FnOnce() -> Result<T, E> + Send>,
) -> Vec<Result<T, E>> {
    Options::new().parallel(tasks)
}
