// A thread's one kernel timer: a timeout on its ring if it has one, and otherwise a timerfd.
//
// It is left armed between uses and moved only to an earlier time, so that a run of waits under
// similar limits arms it once. It may therefore go off before the time asked for, never after.
// Only the owning thread uses it.
#pragma once

#include "core/parker.h"
#include "kernel/ring.h"

namespace curfew::core {

class Alarm {
public:
  // The thread's ring, set up on first use; null if it can't have one, and ring_error() says why.
  kernel::Ring *open_ring(Parker &parker);
  // The ring, if the thread has a working one already.
  kernel::Ring *ring() { return ring_error() == 0 ? ring_.get() : nullptr; }
  int ring_error() const { return ring_error_ == 0 && ring_ ? ring_->error() : ring_error_; }

  // When the ring's timeout goes off, or never if there is none to come.
  time::Deadline ring_due();

  enum class Armed { kAlready, kJustNow, kFailed };
  Armed arm(Parker &parker, time::Deadline at, time::Deadline now);

  // The timerfd to poll, or -1. A ring's timeout rings the parker's bell instead.
  int fd_to_poll() const { return timer_armed_ ? timer_.get() : -1; }
  void timer_went_off() { timer_armed_ = false; }

  // On any sign that the host has closed one of the thread's fds. It has probably closed them all,
  // and their numbers may be in other use by now, so all are dropped without being closed.
  void forget_fds(Parker &parker);

private:
  kernel::Box<kernel::Ring> ring_;
  int ring_error_ = 0;
  time::Deadline ring_due_{};
  kernel::UniqueFd timer_;
  time::Deadline timer_due_{};
  bool timer_armed_ = false;
};

} // namespace curfew::core
