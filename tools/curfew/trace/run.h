// One run of the tracer, from attaching to the final table.
#pragma once

#include "options.h"

namespace curfew::trace {

// Returns the exit status, unless it dies as the command did. Throws Failure.
int run(const Options &options);

} // namespace curfew::trace
