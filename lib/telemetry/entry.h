// What waits in a sink's queue.
#pragma once

#include "telemetry/traceparent.h"

#include <curfew/telemetry.h>

namespace curfew::telemetry {

struct Entry {
  curfew_event event;
  TraceParent context; // of the thread that it happened on
};

} // namespace curfew::telemetry
