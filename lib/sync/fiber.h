// A scope stack that isn't a thread's, and the way to suspend and resume whatever runs on it.
#pragma once

#include "kernel/result.h"

#include <curfew/suspend.h>

namespace curfew::sync {

struct Fiber;

// These do what their curfew_fiber_ namesakes do, for checked arguments.
kernel::Result<Fiber *> new_fiber(const curfew_fiber_opts &options);
int switch_to(Fiber *fiber);
int free_fiber(Fiber &fiber);

} // namespace curfew::sync
