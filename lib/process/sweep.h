// Signalling all of the calling process's descendants. This is the keeper's.
#pragma once

#include "process/pids.h"

namespace curfew::process {

// Sends `signal` once to each process that exists now, and then SIGCONT if `resume`, so that a
// stopped one can act on it. Returns how many got it.
uint32_t signal_descendants(int signal, bool resume);

// Signals a child that hasn't been reaped, whose number therefore can't have been reused.
int signal_child(pid_t child, int signal, bool resume);

// Sends SIGKILL, as often as it takes, and remembers who has had it.
class Killer {
public:
  // `stalled` says that children remain although nothing has died for a while.
  void sweep(bool stalled);

  // To be told of each child that is reaped. Returns false for one that no sweep has met, which
  // shows that some of the tree is still on the move.
  bool expected(pid_t reaped) { return met_.erase(reaped); }

  uint32_t killed() const { return killed_; }

private:
  PidSet met_;
  uint32_t killed_ = 0;
};

} // namespace curfew::process
