// What is said about the command, and how this process then ends.
#pragma once

#include "options.h"

namespace curfew::command {

inline constexpr int kExitTimedOut = 124;

struct Verdict {
  int status;     // as a shell would show it
  int signal = 0; // if not 0, this process is to die of it, as the command did
};

// The line for --verbose, if that was asked for.
void announce(const Options &options, int signal);

// Says why the command couldn't be executed, and returns 126 or 127. `error` is negative.
int explain_exec_failure(const Options &options, int error);

Verdict death_by(int signal);
Verdict judge(const Options &options, int wait_status, bool timed_out);

// Returns the exit status, unless it dies of the signal.
int carry_out(Verdict verdict);

} // namespace curfew::command
