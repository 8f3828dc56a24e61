// The shim's one way of sleeping. It is a ppoll of the next definition, so it is a cancellation
// point, as the calls that it stands in for are, and a shim behind this one sees it.
#pragma once

#include "kernel/backlog.h"
#include "preload/inject/calls/signals.h"
#include "preload/inject/limits/expiry.h"
#include "preload/inject/scopes/scope.h"

namespace curfew::preload {

// The sleeps of one hooked call.
class Wait {
public:
  Wait(Scope &scope, const char *call, const sigset_t *mask = nullptr)
      : scope_(scope), call_(call), mask_(mask) {}

  // Sleeps until an fd is ready, `until`, a signal, or the scope's stop. The last element of `fds`
  // is the wait's own. Returns how many of the others are ready, or -errno; it may return 0 early.
  // With no others it is a plain sleep, which no idle limit concerns.
  int sleep(std::span<pollfd> fds, Deadline now, Deadline until);

  // Whether a handler has run since the first sleep. Between two sleeps, that is an EINTR too.
  bool interrupted() const { return signals_ && signals_->saw_any(); }

  // After -EINTR: whether a blocking transfer, connect or accept would have gone on.
  bool should_restart();

private:
  // Restarts the scope's idle limit if a peer has been reading. Returns when to look again.
  Deadline look_for_progress(std::span<const pollfd> fds, Deadline now);

  Scope &scope_;
  kernel::Backlog backlog_;
  const char *call_;
  const sigset_t *mask_;
  std::optional<SignalWatch> signals_;
};

// The waiting of a blocking call on one fd.
class BlockingWait {
public:
  // `connection` may be null. The call gives up by itself at the socket's own timeout.
  BlockingWait(Scope &scope, Connection *connection, int fd, Direction way, const Caller &caller);

  // Returns 0 when the call should be tried again: the fd is ready, or it or the scope has expired.
  // Otherwise -EAGAIN for the call's own limit, -EINTR, -EBADF if another thread closed the fd,
  // kUntouched if it left the socket to the watcher, or the error of a system call.
  int until_ready() { return wait(events_for(way_), kNever); }
  // For what can't be polled.
  int pause();

private:
  int wait(short events, Deadline retry_at);

  Scope &scope_;
  Wait wait_;
  Connection *connection_;
  uint64_t inode_;
  int fd_;
  Direction way_;
  Caller caller_;
  Deadline give_up_;
  int error_;
  Duration pause_ = 0;
};

// When a thread that sleeps on the connection must wake, given that a review is due at `next`.
Deadline wake_for(const Connection &connection, Wants wants, Deadline next, Deadline now);

} // namespace curfew::preload
