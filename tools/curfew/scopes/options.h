// The command line of `curfew scopes`.
#pragma once

#include "time/deadline.h"

#include <optional>
#include <sys/types.h>

namespace curfew::command {

struct ScopesOptions {
  pid_t pid = 0;
  bool stack = false;
  bool json = false;
  bool watch = false;
  time::Duration interval = time::kSecond;
};

// Returns the status to exit with, if there is nothing more to do.
std::optional<int> read_scopes_options(int argc, char **argv, ScopesOptions &options);

} // namespace curfew::command
