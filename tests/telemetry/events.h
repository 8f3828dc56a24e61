/* Making events and looking at them. */
#pragma once

#include "support/testing.h"

#include <curfew/telemetry.h>

#define SINK_OPTS(...) CURFEW_OPTS(curfew_sink_opts, __VA_ARGS__)
#define EVENT(...) CURFEW_OPTS(curfew_event, __VA_ARGS__)

static inline int emit_numbered(int64_t number) {
  return curfew_event_emit(EVENT(.kind = CURFEW_EVENT_USER, .name = "numbered", .value = number));
}

static inline curfew_event take_event(curfew_sink collector) {
  curfew_event event = {.size = sizeof event};
  assert_int_equal(curfew_sink_take(collector, &event), 1);
  return event;
}

static inline curfew_sink_counts counts_of(curfew_sink sink) {
  curfew_sink_counts counts = {.size = sizeof counts};
  assert_int_equal(curfew_sink_count(sink, &counts), 0);
  return counts;
}

/* Removes a collector that must hold nothing more. */
static inline void assert_no_more_events(curfew_sink collector) {
  assert_int_equal(counts_of(collector).queued, 0);
  assert_int_equal(curfew_sink_remove(collector, 0), 0);
}
