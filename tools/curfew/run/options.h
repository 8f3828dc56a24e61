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
  bool signal_given = false;
  bool foreground = false;
  bool preserve_status = false;
  bool verbose = false;

  // For `curfew run` alone.
  time::Duration idle = time::kForever;
  time::Duration cpu = time::kForever;
  std::optional<timespec> until{}; // on the wall clock
  int retries = 0;
  time::Duration retry_delay = 2 * time::kSecond; // here 0 is no time
  const char *on_timeout = nullptr;
  time::Duration on_timeout_limit = 10 * time::kSecond;
  bool new_group = false;
  bool reap = false;
  bool dump = false;
  const char *report = nullptr;

  bool init = false; // no option: this process is the first of its pid namespace

  char **command = nullptr;
};

// Fills in `options`, whose dialect is set. Returns an exit status instead if there is nothing to
// run, having printed the help or what was wrong.
std::optional<int> parse_options(int argc, char **argv, Options &options);

} // namespace curfew::command
