// CURFEW_LOG. The grammar is in docs/library/telemetry.md.
#pragma once

#include "telemetry/traceparent.h"

namespace curfew::telemetry {

// Adds the log that the variable asks for. Whoever set it wants output, so a value that can't be
// honoured gets one line on standard error.
void add_log_from_environment();

// From $TRACEPARENT; none if that is unset or unreadable.
TraceParent trace_of_process();

} // namespace curfew::telemetry
