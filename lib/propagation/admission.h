// A server's decision on a request: which deadline it gets, or why it is refused.
#pragma once

#include "propagation/reading.h"
#include "propagation/value_text.h"

namespace curfew::propagation {

// Fills in `out` and returns what curfew_admit does. The options have been checked.
int admit(const Reading &request, const curfew_admit_opts &options, curfew_admission &out);

// Writes nothing for never.
void write_remaining(Deadline deadline, ValueText &out);

} // namespace curfew::propagation
