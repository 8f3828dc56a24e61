//! The scopes that this thread's guards stand for.
//!
//! C's scopes are a stack, but guards can be dropped in any order, as by `guard = Scope::enter(..)?`.
//! When one ends out of turn, the scopes inside it are left too, and opened again without it.

use crate::ffi::sized;
use crate::scope::ScopeBuilder;
use crate::sys;
use std::cell::RefCell;
use std::ptr;

/// A scope's own limit, as it was given.
#[derive(Clone, Copy)]
pub(crate) enum Limit {
    After(sys::curfew_duration),
    At(sys::curfew_deadline),
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Movable,
    /// Its handle has been given out, so it can't be swapped for another.
    Pinned,
    /// Its guard has gone, and it waits for a pinned one inside it to end.
    Dropped,
}

struct Entry {
    /// The scope's first handle, by which its guard knows it.
    id: sys::curfew_token,
    raw: sys::curfew_token,
    limit: Limit,
    options: Option<Box<ScopeBuilder>>,
    state: State,
}

/// The id of an entry that stands for the scopes of a policy's call.
const CALL: sys::curfew_token = 0;

thread_local! {
    static ENTRIES: RefCell<Vec<Entry>> = const { RefCell::new(Vec::new()) };
}

/// `None` while the thread is ending. `change` mustn't call C, which may run an observer.
#[inline]
fn with<T>(change: impl FnOnce(&mut Vec<Entry>) -> Option<T>) -> Option<T> {
    ENTRIES.try_with(|entries| change(&mut entries.borrow_mut())).ok().flatten()
}

#[inline]
fn push(entry: Entry) {
    with(|entries| {
        entries.push(entry);
        Some(())
    });
}

#[inline]
fn enter(limit: Limit, options: Option<&ScopeBuilder>) -> sys::curfew_token {
    let options = options.map(ScopeBuilder::options);
    let options = options.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the options are null, or they and their name outlive the call.
    unsafe {
        match limit {
            Limit::After(budget) => sys::curfew_enter(budget, options),
            Limit::At(deadline) => sys::curfew_enter_at(deadline, options),
        }
    }
}

/// Opens a scope. Returns its id, or an error.
#[inline]
pub(crate) fn open(limit: Limit, options: Option<&ScopeBuilder>) -> sys::curfew_token {
    let id = enter(limit, options);
    if id > 0 {
        let options = options.cloned().map(Box::new);
        push(Entry { id, raw: id, limit, options, state: State::Movable });
    }
    id
}

/// The handle of the scope that has this id or handle, which from now on stays the same.
pub(crate) fn pin(scope: sys::curfew_token) -> sys::curfew_token {
    with(|entries| {
        let entry = entries.iter_mut().rfind(|entry| entry.id == scope || entry.raw == scope)?;
        if entry.state == State::Movable {
            entry.state = State::Pinned;
        }
        Some(entry.raw)
    })
    .unwrap_or(scope)
}

/// Ends a guard's scope, and returns what `curfew_leave` does.
#[inline]
pub(crate) fn close(id: sys::curfew_token, report: Option<&mut sys::curfew_report>) -> i32 {
    let report = report.map_or(ptr::null_mut(), ptr::from_mut);
    let in_turn = with(|entries| match entries.as_slice() {
        [.., outer, _] if outer.state == State::Dropped => None,
        [.., last] if last.id == id => entries.pop().map(|entry| entry.raw),
        _ => None,
    });
    match in_turn {
        Some(raw) => leave(raw, report),
        None => close_out_of_turn(id, report),
    }
}

/// Also leaves whatever C code has left open inside it. `report` is null, or has its size.
#[inline]
fn leave(scope: sys::curfew_token, report: *mut sys::curfew_report) -> i32 {
    loop {
        // SAFETY: the library checks the handles, and the report is as above.
        unsafe {
            match sys::curfew_leave(scope, report) {
                code if code != -libc::EBUSY => return code,
                _ => sys::curfew_leave(sys::curfew_current(), ptr::null_mut()),
            };
        }
    }
}

#[cold]
fn close_out_of_turn(id: sys::curfew_token, report: *mut sys::curfew_report) -> i32 {
    let found = with(|entries| {
        let inside = entries.split_off(entries.iter().rposition(|entry| entry.id == id)? + 1);
        Some((entries.pop()?, inside))
    });
    let Some((own, mut inside)) = found else { return leave(id, report) };
    inside.retain(|entry| entry.id == CALL || deadline_of(entry.raw).is_some());
    if inside.iter().any(|entry| entry.state == State::Pinned) {
        let code = disarm(own.raw);
        push(Entry { state: State::Dropped, ..own });
        inside.into_iter().for_each(push);
        return if report.is_null() { code } else { -libc::EBUSY };
    }
    inside.iter_mut().rev().for_each(set_aside);
    let code = leave(own.raw, report);
    leave_dropped();
    inside.into_iter().filter(|entry| entry.state != State::Dropped).for_each(reopen);
    code
}

/// `None` if the scope or token has ended.
fn deadline_of(token: sys::curfew_token) -> Option<sys::curfew_deadline> {
    let mut deadline = sys::curfew_deadline { ns: 0 };
    // SAFETY: the library checks the handle, and `deadline` is valid for the call.
    (unsafe { sys::curfew_token_deadline(token, &mut deadline) } == 0).then_some(deadline)
}

/// Takes the deadline from a scope that has to stay open. Returns its verdict.
fn disarm(scope: sys::curfew_token) -> i32 {
    // SAFETY: the library checks the handle.
    unsafe {
        match sys::curfew_token_move(scope, sys::curfew_deadline { ns: i64::MAX }) {
            0 => 0,
            _ => sys::curfew_token_check(scope),
        }
    }
}

/// Leaves the scope, and keeps its deadline. If an outer scope has stopped it, the report doesn't
/// tell when it began, so its budget starts afresh.
fn set_aside(entry: &mut Entry) {
    // A parent that has ended still gives its deadline, but can't be named again.
    let parent = entry.options.as_ref().map_or(0, |options| options.parent);
    let orphaned = parent != 0 && deadline_of(parent).is_none();
    let effective = deadline_of(entry.raw);
    let mut report = sized!(curfew_report {});
    leave(entry.raw, &mut report);
    if let (true, Some(deadline), Some(options)) = (orphaned, effective, &mut entry.options) {
        (entry.limit, options.parent) = (Limit::At(deadline), 0);
        return;
    }
    if report.token == entry.raw && report.budget != i64::MAX {
        let left = if report.reason == 0 { report.budget.saturating_sub(report.used) } else { 0 };
        // SAFETY: any duration is valid.
        entry.limit = Limit::At(unsafe { sys::curfew_in(left) });
    }
}

fn reopen(mut entry: Entry) {
    entry.raw = enter(entry.limit, entry.options.as_deref());
    if let (true, Some(options)) = (entry.raw == -i64::from(libc::ESTALE), &mut entry.options) {
        options.parent = 0; // it was the scope that has just been left
        entry.raw = enter(entry.limit, Some(options));
    }
    push(entry);
}

/// Leaves the scopes that were waiting only for those inside them.
fn leave_dropped() {
    while let Some(entry) = with(|entries| {
        let waiting = entries.last()?.state == State::Dropped;
        waiting.then(|| entries.pop())?
    }) {
        leave(entry.raw, ptr::null_mut());
    }
}

/// Makes a policy's call, whose own scopes must outlast any guard that the work drops.
pub(crate) fn around_call(call: impl FnOnce()) {
    push(Entry {
        id: CALL,
        raw: CALL,
        limit: Limit::After(0),
        options: None,
        state: State::Pinned,
    });
    call();
    with(|entries| {
        entries.truncate(entries.iter().rposition(|entry| entry.id == CALL)?);
        Some(())
    });
    leave_dropped();
}
