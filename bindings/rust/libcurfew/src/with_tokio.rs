use crate::ffi::lock;
use crate::{Error, Reason, Result, Token};
use std::future::{poll_fn, Future};
use std::panic::resume_unwind;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;

impl Token {
    /// Waits until the token stops. It needs neither Tokio's timer nor its I/O driver, follows the
    /// [frozen clock](crate::clock), and is safe to drop in `select!`.
    pub async fn stopped(&self) -> Result<Reason> {
        let (sender, receiver) = tokio::sync::oneshot::channel();
        let _observer = self.observe(move |reason| {
            let _ = sender.send(reason);
        })?;
        receiver.await.map_err(|_| Error::Os(libc::ESTALE))
    }

    /// Awaits `work`, or drops it when the token stops. Work that is ready beats a stop, but under
    /// a token that has stopped already it is never polled.
    pub async fn run<F: Future>(&self, work: F) -> Result<F::Output> {
        self.check()?;
        let (mut work, mut stopped) = (pin!(work), pin!(self.stopped()));
        poll_fn(|context| match work.as_mut().poll(context) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => stopped.as_mut().poll(context).map(|reason| Err(reason?.into())),
        })
        .await
    }
}

/// Cancels the token, unless that has been taken out.
pub(crate) struct CancelOnDrop(pub(crate) Option<Token>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        if let Some(token) = &self.0 {
            token.cancel();
        }
    }
}

/// Runs `work` on Tokio's blocking pool, in a scope that obeys `token`. Dropping the future, as
/// `tokio::time::timeout` and `select!` do, cancels that scope but not `token`.
///
/// If the token stops while the pool is busy, this returns at once and `work` is dropped. Work that
/// has begun is waited for, and what it returns stands.
///
/// ```
/// use libcurfew::{Error, Token, FOREVER};
/// use std::time::Duration;
///
/// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
/// let token = Token::expiring(Duration::from_millis(10))?;
/// let result = libcurfew::spawn_blocking(&token, || libcurfew::sleep(FOREVER)).await;
/// assert_eq!(result, Err(Error::TimedOut));
/// # Ok::<(), Error>(())
/// # }).unwrap();
/// ```
pub async fn spawn_blocking<T, E>(
    token: &Token,
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E>
where
    T: Send + 'static,
    E: From<Error> + Send + 'static,
{
    let child = token.child(crate::Deadline::NEVER)?;
    let _cancel = CancelOnDrop(Some(child.clone()));
    // Whoever takes the work out decides whether it runs.
    let waiting = Arc::new(Mutex::new(Some(work)));
    let mut task = tokio::task::spawn_blocking({
        let (child, waiting) = (child.clone(), Arc::clone(&waiting));
        move || {
            let _scope = child.enter()?;
            crate::check()?;
            let work = lock(&waiting).take();
            work.ok_or(Error::Cancelled)?()
        }
    });
    let joined = match child.run(&mut task).await {
        Ok(joined) => joined,
        Err(stop) => {
            let unstarted = lock(&waiting).take();
            if unstarted.is_some() {
                return Err(stop.into());
            }
            task.await
        }
    };
    match joined.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(payload)) => resume_unwind(payload),
        Err(Err(_runtime_shut_down)) => Err(Error::Cancelled.into()),
    }
}
