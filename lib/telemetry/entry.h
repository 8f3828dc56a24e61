// What waits in a sink's queue.
#pragma once

#include "telemetry/traceparent.h"

#include <curfew/telemetry.h>

namespace curfew::telemetry {

// What sinks choose events by.
enum Sort { kStart, kSuccess, kProblem, kSorts };

constexpr Sort sort_of(int phase, int outcome, uint32_t flags) {
  if (phase == CURFEW_PHASE_START) {
    return kStart;
  }
  return outcome == CURFEW_OUTCOME_OK && (flags & CURFEW_EVENT_OVERDUE) == 0 ? kSuccess : kProblem;
}

struct Entry {
  curfew_event event;
  // Its place in a trace, while there is an OTLP sink.
  TraceParent parent{}; // its span is zero for the root of a trace
  SpanId span{};

  Sort sort() const { return sort_of(event.phase, event.outcome, event.flags); }
};

} // namespace curfew::telemetry
