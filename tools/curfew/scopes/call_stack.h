// The call stack of a thread in another process.
#pragma once

#include "inspect/unwinder.h"

namespace curfew::command {

struct CallStack {
  std::vector<std::string> frames; // innermost first
  std::string problem;             // why there are none
};

extern const bool kCanUnwind;

// Never stops or wakes the thread, so one that keeps running has no frames.
CallStack call_stack_of(Unwinder &unwinder, int pid, int thread);

} // namespace curfew::command
