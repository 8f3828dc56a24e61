// Starting the program that the library carries (keeper/carried.h). That copies none of the host's
// memory, and leaves the new process with none.
#pragma once

#include "kernel/result.h"
#include "process/keeper/spawn.h"

#include <span>

namespace curfew::process {

// Returns the pid of a new child that is running the program, with every signal blocked. It serves
// `plan.channel`, whose other end is `hosts_end`. Fails if that can't be done here, for whatever
// reason, or if CURFEW_KEEPER is "fork"; nothing has then been started.
kernel::Result<pid_t> start_image(const Plan &plan, const keeper::Stdio &stdio, char **words,
                                  int hosts_end);

// Starts a keeper that runs the same code in the host's own memory, which saves an exec. The
// strings must stay as they are until its first notice, and its stack is never unmapped. Fails as
// above.
kernel::Result<pid_t> start_lodger(const Plan &plan, const keeper::Stdio &stdio,
                                   std::span<char *> words);

// Blocks every signal in this thread for as long as it lasts.
class SignalsBlocked {
public:
  SignalsBlocked();
  SignalsBlocked(const SignalsBlocked &) = delete;
  SignalsBlocked &operator=(const SignalsBlocked &) = delete;
  ~SignalsBlocked();

  int error() const { return error_; }

private:
  uint64_t before_ = 0;
  int error_;
};

} // namespace curfew::process
