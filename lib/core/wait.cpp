#include "core/wait.h"

#include "core/check.h"
#include "core/clock_hooks.h"
#include "core/verdict.h"
#include "kernel/syscall.h"

namespace curfew::core {
namespace {

// With no fd to spare for a bell, a poll looks for a cancel this often.
constexpr Duration kBlindSlice = 10 * time::kMillisecond;

// The caller's fds, followed by the thread's bell and timer.
class PollSet {
public:
  PollSet(Thread &thread, std::span<pollfd> callers)
      : thread_(thread), callers_(callers), storage_(callers.size() + 2) {}

  explicit operator bool() const { return static_cast<bool>(storage_); }

  // Sleeps once. Returns kReady, an error, or 0 when the caller should look again.
  int sleep(Deadline wake_at, Deadline now, bool wakeable) {
    Parker &parker = thread_.parker;
    Alarm &alarm = thread_.alarm;
    // The bell is emptied before the ring is, or a completion between the two would ring unheard.
    parker.silence_bell();
    kernel::Ring *ring = alarm.ring();
    if (ring != nullptr && ring->pending()) {
      close_gate();
      ring->collect();
      return 0;
    }
    Duration patience = time::kForever;
    if (wake_at != time::kNever) {
      const Alarm::Armed armed = alarm.arm(parker, wake_at, now);
      if (armed == Alarm::Armed::kJustNow && ring != nullptr) {
        close_gate();
        return 0; // arming collects completions too
      }
      patience = armed == Alarm::Armed::kFailed ? wake_at.since(now) : patience;
    }
    const int bell = wakeable || ring != nullptr ? parker.bell() : -1;
    if (wakeable && bell < 0) {
      patience = std::min(patience, kBlindSlice);
    }
    return parker.begin_poll() ? poll(bell, patience) : 0;
  }

private:
  int poll(int bell_fd, Duration patience) {
    const std::span<pollfd> all = storage_.span();
    std::copy(callers_.begin(), callers_.end(), all.begin());
    pollfd &bell = all[callers_.size()];
    pollfd &timer = all[callers_.size() + 1];
    bell = {.fd = bell_fd, .events = POLLIN, .revents = 0};
    timer = {.fd = thread_.alarm.fd_to_poll(), .events = POLLIN, .revents = 0};
    timespec limit = time::to_timespec(patience);
    int ready = kernel::sys_int(SYS_ppoll, all.data(), all.size(),
                                patience == time::kForever ? nullptr : &limit, nullptr, 0);
    thread_.parker.end_poll(bell.revents != 0);
    if (ready <= 0) {
      return ready == -EINTR ? 0 : ready;
    }
    ready -= (bell.revents != 0 ? 1 : 0) + (timer.revents != 0 ? 1 : 0);
    if (timer.revents != 0) {
      thread_.alarm.timer_went_off();
    }
    if (((bell.revents | timer.revents) & POLLNVAL) != 0) {
      thread_.alarm.forget_fds(thread_.parker);
    }
    for (size_t index = 0; index < callers_.size(); ++index) {
      callers_[index].revents = all[index].revents;
    }
    return ready > 0 ? kReady : 0;
  }

  Thread &thread_;
  std::span<pollfd> callers_;
  kernel::SmallArray<pollfd, 8> storage_;
};

// What can end a wait, other than what it is waiting for.
class Limits {
public:
  Limits(Stack &stack, const Wait &wait)
      : stack_(stack), wait_(wait),
        idle_(wait.idle_since != time::kNever ? idle_limit() : IdleLimit{}),
        idle_at_(wait.idle_since + std::max<Duration>(idle_.length, 0)) {}

  // The wait's result if it is over; otherwise sets the time, and when to look again. The limits
  // take effect in their own order, however late the thread has woken.
  std::optional<int> judge(Deadline &now, Deadline &wake_at) const {
    const bool ignores_scope = wait_.unstoppable || wait_.housekeeping || wait_.real_time;
    for (;;) {
      if (const int stopped = ignores_scope ? 0 : check_attention(stack_)) {
        return stopped;
      }
      now = wait_.housekeeping || wait_.real_time ? time::real_now() : time::now();
      const Deadline stop_at =
          ignores_scope ? time::kNever : std::min(current.top->effective, idle_at_);
      if (wait_.limit <= now && wait_.limit < stop_at) {
        return kElapsed;
      }
      if (stop_at > now) {
        wake_at = std::min(stop_at, wait_.limit);
        return std::nullopt;
      }
      if (idle_at_ <= now) {
        stop_idle(idle_.scope, idle_at_);
        review(stack_);
      } else {
        check_at(stack_, now);
      }
    }
  }

private:
  Stack &stack_;
  const Wait &wait_;
  IdleLimit idle_;
  Deadline idle_at_;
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
  PollSet poll_set(thread, wait.fds);
  if (!poll_set) {
    return -ENOMEM;
  }
  const bool polls = !wait.fds.empty() || wait.on_alarm;
  FiberStack *fiber = polls ? nullptr : suspendable(stack, wait);
  Parker &parker = fiber != nullptr ? *fiber : thread.parker;
  if (stack.fiber != nullptr) {
    stack.parker.store(&parker);
  }
  const Limits limits(stack, wait);
  const char *call = wait.call != nullptr ? wait.call : "wait";
  Sleep sleep{.parker = &parker,
              .fds = wait.fds,
              .housekeeping = wait.housekeeping,
              .name = current.top->name[0] != '\0' ? current.top->name : call};

  for (parker.reset(); !wait.done();) {
    const bool frozen = time::is_frozen() && !wait.real_time;
    Deadline now{};
    Deadline wake_at{};
    if (const std::optional<int> over = limits.judge(now, wake_at)) {
      if (*over < 0 && current.top->blocked_call == nullptr) {
        current.top->blocked_call = wait.call;
      }
      return *over;
    }
    const auto sleep_once = [&](Deadline until) {
      if (polls) {
        return poll_set.sleep(until, now, frozen || in_scope() || wait.done.is_set());
      }
      parker.sleep_on_futex(until);
      return 0;
    };
    int result = 0;
    if (fiber != nullptr) {
      result = fiber->suspend(*fiber, wake_at);
    } else if (current.in_callback) {
      thread.refused_call = call;
      result = -EDEADLK;
    } else {
      result = frozen ? sleep_virtually(wait, sleep, wake_at, sleep_once) : sleep_once(wake_at);
    }
    if (result == -EINPROGRESS) {
      return result; // the coroutine's parker stays as it is, for a waker to find
    }
    parker.reset();
    if (result != 0) {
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
