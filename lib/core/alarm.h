// The timerfd that ends a thread's polls. Unlike a poll's own timeout, it has no slack added.
//
// It is left armed between uses and moved only to an earlier time, so that a run of waits under
// similar limits arms it once. It may therefore go off before the time asked for, never after.
// Only the owning thread uses it.
#pragma once

#include "core/parker.h"

namespace curfew::core {

class Alarm {
public:
  // False if the kernel refuses.
  bool arm(Parker &parker, time::Deadline at, time::Deadline now);

  // -1 unless it is armed.
  int fd_to_poll() const { return armed_ ? timer_.get() : -1; }
  void went_off() { armed_ = false; }

  // On any sign that the host has closed one of the thread's fds. It has probably closed both, and
  // their numbers may be in other use by now, so both are dropped without being closed.
  void forget_fds(Parker &parker);

private:
  kernel::UniqueFd timer_;
  time::Deadline due_{};
  bool armed_ = false;
};

} // namespace curfew::core
