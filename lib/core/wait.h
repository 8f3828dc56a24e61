// The one wait. Every blocking call in the library ends here.
#pragma once

#include "core/thread.h"

#include <poll.h>
#include <span>

namespace curfew::core {

// A reference to a callable that answers a question for the wait.
class Until {
public:
  Until() = default;
  template <class Predicate>
  explicit Until(const Predicate &predicate)
      : call_(
            [](const void *erased) -> bool { return (*static_cast<const Predicate *>(erased))(); }),
        predicate_(&predicate) {}

  bool is_set() const { return call_ != nullptr; }
  bool operator()() const { return call_ != nullptr && call_(predicate_); }

private:
  bool (*call_)(const void *) = nullptr;
  const void *predicate_ = nullptr;
};

struct Wait {
  // Ready when any of these is. Their revents are filled in.
  std::span<pollfd> fds{};
  // Ready when this is true. Whoever makes it so then calls wake() on the waiter's stack.
  Until done{};
  // The wait's own limit, which doesn't stop the scope.
  Deadline limit = time::kNever;
  // When the caller last made progress, if the scope's idle limit applies.
  Deadline idle_since = time::kNever;
  // Whether there has been progress that doesn't end the wait. It restarts the idle limit.
  Until progressed{};
  // In place of fds: makes a system call that blocks, and is false if a signal ended it. Where the
  // thread may not block for long, the call gets a moment, and then the wait gives kElapsed.
  Until blocking_call{};
  // Set to whether that call may have returned early because of a limit other than the scope's.
  bool *call_was_hurried = nullptr;
  // With one fd: an event wakes only one of the waits that say this, whose caller must then take
  // it.
  bool one_at_a_time = false;
  // Ignore the scope.
  bool unstoppable = false;
  // The caller can pass -EINPROGRESS on to a coroutine, which will ask again when resumed.
  bool may_return_pending = false;
  // An idle worker's wait for work: `limit` is from time::real_now(), whatever clock is in force.
  bool housekeeping = false;
  // A wait for the kernel to finish something: `limit` is from time::real_now(), the scope is
  // ignored, and a virtual clock stands still meanwhile.
  bool real_time = false;
  // A static name for the call, which reports and events show if the scope stops here.
  const char *call = nullptr;
};

// While one exists, a wait that would block the calling thread gives -EDEADLK instead.
class MustNotWait {
public:
  MustNotWait() : was_(std::exchange(current.in_callback, true)) {}
  ~MustNotWait() { current.in_callback = was_; }
  MustNotWait(const MustNotWait &) = delete;
  MustNotWait &operator=(const MustNotWait &) = delete;

private:
  bool was_;
};

// Whether a wait without fds would give -EDEADLK.
inline bool must_not_wait() {
  const FiberStack *fiber = current.stack != nullptr ? current.stack->fiber : nullptr;
  return current.in_callback && (fiber == nullptr || !fiber->can_yield);
}

enum : int { kElapsed = 0, kReady = 1 };

// Returns kReady, kElapsed, -ETIMEDOUT or -ECANCELED from the scope, -EDEADLK, -ENOMEM or -EINVAL;
// or -EOPNOTSUPP without having made a blocking call, if nothing could end it.
// Being ready beats a stop, so a call that must fail in a stopped scope checks first.
int wait(const Wait &wait);

// Returns what curfew_sleep_until does.
int sleep_until(Deadline deadline);

} // namespace curfew::core
