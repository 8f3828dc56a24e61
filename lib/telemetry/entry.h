// What waits in a sink's queue.
#pragma once

#include "telemetry/traceparent.h"

#include <curfew/telemetry.h>

namespace curfew::telemetry {

// What sinks choose events by.
enum Sort { kStart, kSuccess, kProblem, kSorts };

constexpr Sort sort_of(int phase, int outcome) {
  if (phase == CURFEW_PHASE_START) {
    return kStart;
  }
  return outcome == CURFEW_OUTCOME_OK ? kSuccess : kProblem;
}

struct Entry {
  curfew_event event;
  TraceParent context; // of the thread that it happened on
};

} // namespace curfew::telemetry
