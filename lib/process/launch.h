// Starting a keeper, and through it the command.
#pragma once

#include "kernel/result.h"
#include "process/keeper/spawn.h"

#include <curfew/process.h>

namespace curfew::process {

struct Launch {
  // A program, or else a function.
  const char *const *argv = nullptr;
  curfew_process_fn function = nullptr;
  void *argument = nullptr;
  int reply_fd = -1;

  const char *const *env = nullptr;
  const char *directory = nullptr;
  keeper::Stdio stdio = keeper::kInherited;
  Plan plan{}; // the caller's choices; start_keeper fills in the facts

  // For a small host without signal handlers that starts one command: the keeper may begin in the
  // host's memory, until Tree::move_keeper_out. The strings must then outlast the start.
  bool may_lodge = false;
};

// For curfew_process_result.failed_call.
const char *name_of(Step step);

// Returns the pid of a new child that serves `channel`. For a program it is the carried one. For a
// function, or where that is refused, it is a fork.
kernel::Result<pid_t> start_keeper(const Launch &launch, int channel, int hosts_end);

} // namespace curfew::process
