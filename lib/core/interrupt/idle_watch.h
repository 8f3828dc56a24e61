// Telling from outside that a thread has been blocked in I/O for its idle limit, with no progress.
#pragma once

#include "core/interrupt/system_calls.h"
#include "kernel/backlog.h"
#include "time/deadline.h"

namespace curfew::core {

class IdleWatch {
public:
  // Looks, if it is time to. `excused` is for a wait that keeps the limit by itself.
  bool has_run_out(pid_t thread, clockid_t processor_clock, time::Duration limit, bool excused);
  // In real time.
  time::Deadline next_look() const { return next_look_; }

private:
  time::Deadline next_look_ = time::kLongAgo;
  time::Deadline since_ = time::kNever;
  int64_t processor_time_ = -1;
  kernel::Backlog backlog_;
};

} // namespace curfew::core
