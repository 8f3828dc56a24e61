// One freeze, from its beginning to the thaw.
#pragma once

#include "time/deadline.h"

#include <curfew/clock.h>

namespace curfew::virtual_time {

// These return what their curfew_clock_ namesakes do.
int freeze(const curfew_clock_opts &options);
int advance(time::Duration duration);
int advance_to_next();
int next(time::Deadline &out);
int await_blocked(int threads);
int thaw();
int copy_problem(char *buffer, size_t size);

} // namespace curfew::virtual_time
