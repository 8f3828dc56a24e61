// Ends a system call that has no form that doesn't block, with a signal to the thread that is in
// it.
//
// The kernel then gives EINTR, or the count of what it had moved, so nothing is lost. But a
// terminal's call is not the same in two parts, so a deadline that moves only sets the timer again.
#pragma once

#include "core/handle.h"
#include "kernel/signal_timer.h"
#include "time/deadline.h"

namespace curfew::core {

struct Stack;

// What a blocking call gets in a timer's callback, or under a frozen clock.
inline constexpr time::Duration kMoment = 500 * time::kMicrosecond;

class CallTimer {
public:
  // From now until end(), the thread is signalled from `limit` on, or from when `scope` stops.
  // Returns 0, -EAGAIN if the caller should look again first, or -EOPNOTSUPP if the kernel refuses.
  int begin(Stack &stack, Handle scope, time::Deadline limit);
  // No signal is pending afterwards, and the thread's mask is as it was.
  void end();

  // For when the scope has stopped or moved. Any thread. Async-signal-safe, apart from errno.
  void poke();

  bool is_running() const { return armed_.load() != 0; }
  // Whether a call is under way in this scope. As it is left, that can only be after a longjmp.
  bool is_running_in(Handle scope) const { return is_running() && scope_.load() == scope.value(); }

  // A late poke may come at any time, so it is never constructed: its memory begins as zeros.
  void start_of_thread() { timer_.release(); }
  void end_of_thread() {
    end();
    timer_ = {};
  }
  // The child has no timer. If a signal handler forked in mid-call, it gets another.
  void after_fork(bool own_thread);

private:
  bool open_timer(int signal);
  time::Deadline due() const;

  kernel::SignalTimer timer_;
  kernel::UnblockedSignal unblocked_;
  int signal_ = 0;
  Stack *stack_ = nullptr;
  kernel::Atomic<int64_t> scope_{0};
  kernel::Atomic<time::Deadline> limit_{};
  kernel::Atomic<int> armed_{0};       // one more than the timer's id during a call
  kernel::Atomic<uint32_t> pokers_{0}; // threads that may be about to set the timer
};

} // namespace curfew::core
