// Ends a system call that has no form that doesn't block, with a signal to the thread that is in
// it.
//
// The kernel then gives EINTR, or the count of what it had moved, so nothing is lost. Only the
// owning thread uses it.
#pragma once

#include "core/handle.h"
#include "core/parker.h"
#include "kernel/signal_timer.h"

namespace curfew::core {

class CallTimer {
public:
  // From now until end(), the thread is signalled from `at` on, or from a wake of the parker.
  // Returns 0, -EAGAIN if the parker has been woken already, or -EOPNOTSUPP if the kernel refuses.
  int begin(Parker &parker, time::Deadline at, Handle scope);
  // No signal is pending afterwards, and the thread's mask is as it was.
  void end(Parker &parker);

  // Whether a call is under way in this scope. As it is left, that can only be after a longjmp.
  bool is_running_in(Handle scope) const { return running_ && scope_ == scope; }

  // The child has no timer. If a signal handler forked in mid-call, the call is ended.
  void after_fork(Parker &parker, bool own_thread);

private:
  bool open_timer(int signal);

  kernel::SignalTimer timer_;
  kernel::UnblockedSignal unblocked_;
  int signal_ = 0;
  Handle scope_{};
  bool running_ = false;
};

} // namespace curfew::core
