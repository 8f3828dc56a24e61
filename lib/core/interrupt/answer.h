// What a call that is blocked in a stopped scope returns.
#pragma once

#include "core/interrupt/system_calls.h"
#include "kernel/callers.h"

namespace curfew::core {

struct Answer {
  long result;
  // It could be taken for the call's own, as an end of file could.
  bool looks_whole = false;
};

// `error` is the scope's, and `tries` counts the answers that the thread has had since the stop.
// It may fill in the call's output. Async-signal-safe, apart from errno.
Answer choose_answer(const CallKind &kind, const SystemCall &call, kernel::Trust trust, int error,
                     unsigned tries);

} // namespace curfew::core
