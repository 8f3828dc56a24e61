// --retries, through the library's retry policy.
#pragma once

#include "options.h"

namespace curfew::command {

enum class Try { kSucceeded, kFailed, kFailedForGood };

struct Retried {
  int error = 0;  // why the policy couldn't be used, as -errno
  int signal = 0; // one that ended a wait between tries
};

// Calls `attempt` with the numbers from 1 until one settles it or the tries run out. The caller has
// the signals that end a run blocked.
Retried retry(const Options &options, Try (*attempt)(void *context, int64_t number), void *context);

} // namespace curfew::command
