#include "core/wait.h"

#include "core/check.h"
#include "core/clock_hooks.h"
#include "core/poll_set.h"
#include "core/verdict.h"
#include "kernel/backlog.h"
#include "kernel/poll.h"

namespace curfew::core {
namespace {

// Keeps an interrupting scope from ending a system call that the wait ends by itself.
class OwnWait {
public:
  // Relaxed: another thread reads it only to spare this one a signal.
  explicit OwnWait(Thread &thread) : flag_(thread.in_own_wait) {
    flag_.store(true, kernel::relaxed);
  }
  ~OwnWait() { flag_.store(false, kernel::relaxed); }
  OwnWait(const OwnWait &) = delete;
  OwnWait &operator=(const OwnWait &) = delete;

private:
  Atomic<bool> &flag_;
};

// What can end a wait, other than what it is waiting for.
class Limits {
public:
  Limits(Stack &stack, const Wait &wait)
      : stack_(stack), wait_(wait),
        idle_(wait.idle_since != time::kNever ? idle_limit() : IdleLimit{}),
        idle_at_(idle_.end_from(wait.idle_since)) {}

  // The wait's result if it is over; otherwise sets the time, and when to look again. The limits
  // take effect in their own order, however late the thread has woken.
  std::optional<int> judge(Deadline &now, Deadline &wake_at) {
    const bool ignores_scope = wait_.unstoppable || wait_.housekeeping || wait_.real_time;
    for (;;) {
      if (const int stopped = ignores_scope ? 0 : check_attention(stack_)) {
        return stopped;
      }
      now = wait_.housekeeping || wait_.real_time ? time::real_now() : time::now();
      look_for_progress(now);
      const Deadline stop_at =
          ignores_scope ? time::kNever : std::min(current.top->effective, idle_at_);
      if (wait_.limit <= now && wait_.limit < stop_at) {
        return kElapsed;
      }
      if (stop_at > now) {
        wake_at = std::min({stop_at, wait_.limit, next_look_});
        return std::nullopt;
      }
      check_with_idle(stack_, now, idle_.scope, idle_at_);
    }
  }

  // When to look again, apart from the scope's deadline.
  Deadline own_end() const { return std::min({wait_.limit, idle_at_, next_look_}); }

private:
  void look_for_progress(Deadline now) {
    const bool due = next_look_ == time::kNever || next_look_ <= now;
    if (!due || idle_at_ == time::kNever || !wait_.progressed.is_set()) {
      return;
    }
    if (wait_.progressed()) {
      idle_at_ = idle_.end_from(now);
    }
    // Under a frozen clock, each look would be a step for its controller to take.
    next_look_ = time::is_frozen()
                     ? idle_at_
                     : std::min(idle_at_, now + idle_.length / kernel::Backlog::kLooks);
  }

  Stack &stack_;
  const Wait &wait_;
  IdleLimit idle_;
  Deadline idle_at_;
  Deadline next_look_ = time::kNever;
};

// Under a frozen clock the kernel isn't told the time: the clock's controller does the waking.
template <class SleepOnce>
int sleep_virtually(const Wait &wait, Sleep &sleep, Deadline wake_at, SleepOnce sleep_once) {
  const ClockHooks &hooks = *clock_hooks.load();
  sleep.wake_at = wait.housekeeping ? time::kNever : wake_at;
  if (const int error = hooks.block(sleep)) {
    return error;
  }
  const int result = sleep_once(wait.housekeeping ? wake_at : time::kNever);
  if (!hooks.unblock() || result != 0) {
    return result;
  }
  // Released by a thaw. A scope that has lost its clock is stopped, so that a retry fails too.
  if (!wait.unstoppable && current.top->effective != time::kNever) {
    cancel(current.top->handle, CURFEW_REASON_EXPLICIT);
  }
  return -ECANCELED;
}

bool may_not_block_in_call() { return current.in_callback || time::is_frozen(); }

// Returns kReady, -EOPNOTSUPP, or 0 when the caller should look again.
int sleep_in_call(Thread &thread, const Wait &wait, Deadline limit) {
  if (in_scope()) {
    current.top->state.fetch_or(State::kHasOptions); // leaving it stops the timer after a longjmp
  }
  if (const int error = thread.call_timer.begin(*current.stack, current.top->handle, limit)) {
    return error == -EAGAIN ? 0 : error;
  }
  const OwnWait own(thread);
  const bool finished = wait.blocking_call();
  if (wait.call_was_hurried != nullptr) {
    *wait.call_was_hurried = limit <= time::real_now() || may_not_block_in_call();
  }
  thread.call_timer.end();
  return finished ? kReady : 0;
}

// For a thread that must not wait.
int refuse(Thread &thread, const Wait &wait, const char *call) {
  if (!wait.fds.empty() && kernel::poll_now(wait.fds) > 0) {
    return kReady;
  }
  thread.refused_call = call;
  return -EDEADLK;
}

// The fiber to suspend in place of the thread, if any.
FiberStack *suspendable(const Stack &stack, const Wait &wait) {
  FiberStack *fiber = stack.fiber;
  const bool can = fiber != nullptr && fiber->suspend != nullptr &&
                   (fiber->can_yield || wait.may_return_pending);
  return can ? fiber : nullptr;
}

} // namespace

int wait(const Wait &wait) {
  auto attached = this_thread();
  if (!attached) {
    return attached.error();
  }
  Thread &thread = **attached;
  Stack &stack = *current.stack;
  PollSet poll_set(thread, wait.fds, wait.one_at_a_time);
  if (!poll_set) {
    return -ENOMEM;
  }
  const bool polls = !wait.fds.empty();
  const bool calls = wait.blocking_call.is_set();
  FiberStack *fiber = polls || calls ? nullptr : suspendable(stack, wait);
  Parker &parker = fiber != nullptr ? *fiber : thread.parker;
  if (stack.fiber != nullptr) {
    stack.parker.store(&parker);
  }
  Limits limits(stack, wait);
  const char *call = wait.call != nullptr ? wait.call : "wait";
  Sleep sleep{.parker = &parker,
              .fds = wait.fds,
              .housekeeping = wait.housekeeping,
              .name = current.top->name[0] != '\0' ? current.top->name : call};

  for (parker.reset(); !wait.done();) {
    const bool frozen = time::is_frozen() && !wait.real_time;
    Deadline now{};
    Deadline wake_at{};
    const std::optional<int> over = limits.judge(now, wake_at);
    // A blocking call is its own look at what is ready, so it is made once more at the limit.
    if (over && !(calls && *over == kElapsed)) {
      return name_blocked_call(*over, wait.call);
    }
    const auto sleep_once = [&](Deadline until) {
      if (polls) {
        const OwnWait own(thread);
        return poll_set.sleep(until, now, frozen || in_scope() || wait.done.is_set());
      }
      parker.sleep_on_futex(until);
      return 0;
    };
    int result = 0;
    const bool briefly = calls && (over || may_not_block_in_call());
    if (calls) {
      result = sleep_in_call(thread, wait, briefly ? time::real_now() + kMoment : limits.own_end());
    } else if (fiber != nullptr) {
      result = fiber->suspend(*fiber, wake_at);
    } else if (current.in_callback) {
      result = refuse(thread, wait, call);
    } else {
      result = frozen ? sleep_virtually(wait, sleep, wake_at, sleep_once) : sleep_once(wake_at);
    }
    if (result == -EINPROGRESS) {
      return result; // the coroutine's parker stays as it is, for a waker to find
    }
    parker.reset();
    if (result != 0 || briefly) {
      return result;
    }
  }
  return kReady;
}

int sleep_until(Deadline deadline) {
  const int stopped = curfew_check();
  return stopped != 0 ? stopped : wait({.limit = deadline, .call = "sleep"});
}

} // namespace curfew::core
