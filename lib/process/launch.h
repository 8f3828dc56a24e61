// Turning a new process into the command.
#pragma once

#include <csignal>
#include <cstdint>
#include <curfew/process.h>
#include <span>

namespace curfew::process {

struct Launch {
  // A program, or else a function.
  const char *const *argv = nullptr;
  curfew_process_fn function = nullptr;
  void *argument = nullptr;
  int reply_fd = -1;

  const char *const *env = nullptr;
  const char *directory = nullptr;
  int stdio[3] = {-1, -1, -1}; // negative to inherit
  bool merge_errors = false;   // standard error follows standard output
  bool new_group = false;
  sigset_t mask{};
  bool ignore_sigchld = false; // the keeper can't ignore it, so it is put back
  bool host_has_handlers = true;
  int death_signal = SIGKILL; // what the command gets if its parent dies
};

enum class Step : int32_t { kNone, kPipe, kFork, kGroup, kStdio, kDirectory, kExec };

// For curfew_process_result.failed_call.
const char *name_of(Step step);

struct Failure {
  Step step = Step::kNone;
  int error = 0; // negative
};

// Executes the program in this new child of `parent`. Returns only on failure. Safe after vfork,
// provided that every signal with a handler is blocked.
Failure become_program(const Launch &launch, pid_t parent);

struct Spawned {
  pid_t pid = 0; // a child to be reaped, even after a failure
  Failure failure;
};

// Starts the command from a single-threaded process that has every signal blocked, and waits until
// it is running. A function's child closes `private_fd`.
Spawned spawn(const Launch &launch, int private_fd);

// Closes every fd but those in `kept`, which is in rising order.
void close_all_but(std::span<const int> kept);

} // namespace curfew::process
