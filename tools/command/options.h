// The command line of `curfew run` and of curfew-timeout.
#pragma once

#include "time/deadline.h"

#include <csignal>
#include <optional>

namespace curfew::command {

enum class Dialect { kRun, kGnu };

// On the command line, a duration of 0 means none. Here that is kForever.
struct Options {
  Dialect dialect;
  time::Duration duration = time::kForever;
  time::Duration kill_after = time::kForever;
  bool kill_after_given = false;
  int signal = SIGTERM;
  bool foreground = false;
  bool preserve_status = false;
  bool verbose = false;

  // For `curfew run` alone.
  time::Duration idle = time::kForever;
  bool reap = false;
  bool dump = false;
  const char *report = nullptr;

  char **command = nullptr;
};

// Fills in `options`, whose dialect is set. Returns an exit status instead if there is nothing to
// run, having printed the help or what was wrong.
std::optional<int> parse_options(int argc, char **argv, Options &options);

} // namespace curfew::command
