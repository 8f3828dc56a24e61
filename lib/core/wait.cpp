#include "core/wait.h"

#include "core/check.h"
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
      const Alarm::Armed armed = alarm.arm(wake_at, now);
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
    if (bell.revents != 0) {
      --ready;
      if ((bell.revents & POLLNVAL) != 0) {
        thread_.parker.forget_bell();
        thread_.alarm.forget_ring();
      }
    }
    if (timer.revents != 0) {
      --ready;
      thread_.alarm.timer_went_off();
      if ((timer.revents & POLLNVAL) != 0) {
        thread_.alarm.forget_timer();
      }
    }
    std::copy_n(all.begin(), callers_.size(), callers_.begin());
    return ready > 0 ? kReady : 0;
  }

  Thread &thread_;
  std::span<pollfd> callers_;
  kernel::SmallArray<pollfd, 8> storage_;
};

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
  const IdleLimit idle = wait.idle_since != time::kNever ? idle_limit(stack) : IdleLimit{};
  const Deadline idle_at = wait.idle_since + std::max<Duration>(idle.length, 0);
  const bool wakeable = !stack.empty() || wait.done.is_set();

  for (;;) {
    thread.parker.reset();
    if (wait.done()) {
      return kReady;
    }
    if (const int stopped = check_attention(stack)) {
      return stopped;
    }
    // The limits take effect in their own order, however late this thread has woken.
    const Deadline now = time::now();
    const Deadline stop_at = std::min(stack.top->effective, idle_at);
    if (wait.limit <= now && wait.limit < stop_at) {
      return kElapsed;
    }
    if (idle_at <= now) {
      stop_idle(idle.scope, idle_at);
      return review(stack);
    }
    if (stop_at <= now) {
      if (const int stopped = check_at(stack, now)) {
        return stopped;
      }
      continue;
    }
    const Deadline wake_at = std::min(stop_at, wait.limit);
    if (wait.fds.empty() && !wait.on_ring) {
      thread.parker.sleep_on_futex(wake_at);
    } else if (const int result = poll_set.sleep(wake_at, now, wakeable)) {
      return result;
    }
  }
}

int sleep_until(Deadline deadline) {
  const int stopped = curfew_check();
  return stopped != 0 ? stopped : wait({.limit = deadline});
}

} // namespace curfew::core
