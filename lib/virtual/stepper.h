// Taking what falls due in virtual time, one thing at a time: waits, timers and tokens' fds.
#pragma once

#include "timer/loop.h"
#include "virtual/tracked_threads.h"

namespace curfew::virtual_time {

// The frozen clock's reading, unless a simulator supplies it.
extern constinit kernel::Atomic<time::Deadline> frozen_now;

struct Outlook {
  tracked::Status threads;
  bool quiet;      // nothing that time waits for is running, callbacks included
  timer::Key next; // its deadline is never if there is nothing
  enum class Source { kWait, kLoop, kWatchedToken } source;
  timer::Loop *loop;
};

Outlook look_ahead();

// Moves the clock to the next thing, and sets that going.
void take_step(const Outlook &outlook);

// Says what keeps the outlook from being quiet.
void describe_stall(Problem &problem);

} // namespace curfew::virtual_time
