use crate::error::{checked, done};
use crate::ffi::{sized, Name};
use crate::{sys, Deadline, Error, Reason, Result, Scope};
use std::ops::Deref;
use std::os::fd::BorrowedFd;
use std::ptr;
use std::sync::Arc;

/// Names a scope or token without owning it. Any thread may use it; once the scope or token has
/// ended, every method fails with `ESTALE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TokenRef(sys::curfew_token);

impl TokenRef {
    /// Wraps a `curfew_token` from C. Any number is harmless.
    pub const fn from_raw(raw: sys::curfew_token) -> TokenRef {
        TokenRef(raw)
    }

    /// The `curfew_token` for C.
    pub const fn as_raw(self) -> sys::curfew_token {
        self.0
    }

    /// Stops the work under it, and wakes whatever is blocked there. True for the one caller that
    /// decides the outcome; false if it had stopped or ended before.
    pub fn cancel(self) -> bool {
        self.cancel_for(Reason::Explicit) == Ok(true)
    }

    /// As [`cancel`](TokenRef::cancel), but with a reason, and failing if it has ended.
    pub fn cancel_for(self, reason: Reason) -> Result<bool> {
        // SAFETY: the library checks both numbers.
        in_time(unsafe { sys::curfew_cancel(self.0, reason.as_raw()) })
    }

    /// Fails once it has stopped.
    #[inline]
    pub fn check(self) -> Result<()> {
        // SAFETY: the library checks the handle.
        done(unsafe { sys::curfew_token_check(self.0) })
    }

    /// Why it stopped, if it has.
    pub fn reason(self) -> Result<Option<Reason>> {
        // SAFETY: the library checks the handle.
        checked(unsafe { sys::curfew_token_reason(self.0) }).map(Reason::from_raw)
    }

    /// The earliest of its own deadline and those that it obeys; in the past once it has stopped.
    pub fn deadline(self) -> Result<Deadline> {
        // SAFETY: the library checks the handle, and `out` is valid for the call.
        Deadline::filled_by(|out| unsafe { sys::curfew_token_deadline(self.0, out) })
    }

    /// Moves its own deadline, earlier or later. False if it has stopped already.
    pub fn move_to(self, deadline: impl Into<Deadline>) -> Result<bool> {
        // SAFETY: the library checks the handle.
        in_time(unsafe { sys::curfew_token_move(self.0, deadline.into().as_raw()) })
    }

    /// Opens a scope on the calling thread that stops when this does.
    pub fn enter(self) -> Result<Scope> {
        Scope::builder().parent(self).enter(crate::FOREVER)
    }

    /// Makes a token that stops when this does, or at `deadline`.
    pub fn child(self, deadline: impl Into<Deadline>) -> Result<Token> {
        Token::builder().parent(self).build(deadline)
    }
}

/// False for `-EALREADY`.
pub(crate) fn in_time(result: i32) -> Result<bool> {
    match done(result) {
        Err(Error::Os(libc::EALREADY)) => Ok(false),
        other => other.map(|()| true),
    }
}

/// A deadline and a one-way "stopped" flag that threads share. It has [`TokenRef`]'s methods. Clones
/// are the same token, which ends, without being cancelled, when the last is dropped.
///
/// ```
/// use libcurfew::{Error, Token, FOREVER};
///
/// let shutdown = Token::new()?;
/// let token = shutdown.clone();
/// let worker = std::thread::spawn(move || {
///     let _scope = token.enter()?;
///     libcurfew::sleep(FOREVER)
/// });
/// shutdown.cancel();
/// assert_eq!(worker.join().unwrap(), Err(Error::Cancelled));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Token(Arc<Owner>);

#[derive(Debug)]
struct Owner(TokenRef);

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: the report may be null.
        unsafe { sys::curfew_token_release(self.0.as_raw(), ptr::null_mut()) };
    }
}

impl Token {
    /// A token that can only be cancelled.
    pub fn new() -> Result<Token> {
        Token::expiring(Deadline::NEVER)
    }

    /// A token that expires at a deadline, or after a duration.
    pub fn expiring(deadline: impl Into<Deadline>) -> Result<Token> {
        // SAFETY: the options may be null.
        Token::adopt(unsafe { sys::curfew_token_new_at(deadline.into().as_raw(), ptr::null()) })
    }

    /// For a token with a name or parents.
    pub fn builder() -> TokenBuilder {
        TokenBuilder::default()
    }

    fn adopt(raw: sys::curfew_token) -> Result<Token> {
        checked(raw).map(|raw| Token(Arc::new(Owner(TokenRef(raw)))))
    }

    /// A reference, which doesn't keep it alive.
    pub fn token_ref(&self) -> TokenRef {
        self.0 .0
    }

    /// An fd that becomes readable when the token stops, for an event loop. Don't read it.
    pub fn fd(&self) -> Result<BorrowedFd<'_>> {
        // SAFETY: the library checks the handle.
        let fd = checked(unsafe { sys::curfew_token_fd(self.as_raw()) })?;
        // SAFETY: it stays open until the token ends, which the borrow prevents.
        Ok(unsafe { BorrowedFd::borrow_raw(fd) })
    }
}

impl Deref for Token {
    type Target = TokenRef;

    fn deref(&self) -> &TokenRef {
        &self.0 .0
    }
}

impl From<&Token> for TokenRef {
    fn from(token: &Token) -> TokenRef {
        token.token_ref()
    }
}

impl From<&Scope> for TokenRef {
    fn from(scope: &Scope) -> TokenRef {
        scope.token_ref()
    }
}

/// The options of a [`Token`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TokenBuilder {
    name: Name,
    parents: Vec<sys::curfew_token>,
}

impl TokenBuilder {
    /// Names it in reports and events. The first 63 bytes are kept.
    pub fn name(self, name: &str) -> Self {
        TokenBuilder { name: Name::new(name), ..self }
    }

    /// Adds a parent. The token stops when any of them does, with the same reason.
    pub fn parent(mut self, parent: impl Into<TokenRef>) -> Self {
        self.parents.push(parent.into().0);
        self
    }

    /// Makes a token that expires at a deadline, or after a duration.
    pub fn build(&self, deadline: impl Into<Deadline>) -> Result<Token> {
        let options = sized!(curfew_token_opts {
            name: self.name.as_ptr(),
            parents: self.parents.as_ptr(),
            parent_count: self.parents.len(),
        });
        // SAFETY: the options, and what they point to, outlive the call.
        Token::adopt(unsafe { sys::curfew_token_new_at(deadline.into().as_raw(), &options) })
    }
}
