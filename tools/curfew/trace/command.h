// The traced command. Its process exists first, so that probes can be attached before it runs.
#pragma once

#include "kernel/fd.h"

#include <csignal>
#include <optional>

namespace curfew::trace {

class Command {
public:
  // The command gets `signal_mask`. It never runs unless it is released. Throws Failure.
  Command(char **arguments, const sigset_t &signal_mask);

  int pid() const { return pid_; }
  void release();
  // False until its exec has succeeded, and so for good if that fails.
  bool has_started() const;

  // Once it has ended: its wait status. It reaps adopted orphans too.
  std::optional<int> reap();

private:
  int pid_ = 0;
  kernel::UniqueFd gate_;
};

// Dies of the signal that ended the command, so that a script stops at Ctrl-C as it would without
// the tracer. Otherwise returns the exit status.
int end_as(int wait_status);

} // namespace curfew::trace
