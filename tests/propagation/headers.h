/* Reading and writing headers in tests. */
#pragma once

#include "telemetry/events.h"

#include <curfew/propagation.h>
#include <string.h>

#define EMPTY_TRAIL ((curfew_trail){.size = sizeof(curfew_trail)})
#define TRAIL(...) CURFEW_OPTS(curfew_trail, __VA_ARGS__)
#define FIELD(name, value)                                                                         \
  { name, strlen(name), value, strlen(value) }

/* The deadline is `budget` after some moment between `start` and now. */
static inline void assert_budget(curfew_deadline deadline, int64_t start, curfew_duration budget) {
  if (budget == CURFEW_FOREVER) {
    assert_int_equal(deadline.ns, INT64_MAX);
  } else {
    assert_in_range(deadline.ns - budget, start, clock_ns());
  }
}

static inline curfew_trail assert_reads(curfew_header kind, const char *value,
                                        curfew_duration budget) {
  curfew_trail trail = EMPTY_TRAIL;
  curfew_deadline deadline = {0};
  const int64_t start = clock_ns();
  if (curfew_header_parse(kind, value, strlen(value), &deadline, &trail) != 0) {
    fail_msg("'%s': %s", value, trail.why);
  }
  assert_budget(deadline, start, budget);
  assert_int_equal(trail.header, kind);
  assert_null(trail.why);
  return trail;
}

static inline void assert_unreadable(curfew_header kind, const char *value, const char *cause) {
  curfew_trail trail = EMPTY_TRAIL;
  curfew_deadline deadline = {42};
  const int result = curfew_header_parse(kind, value, strlen(value), &deadline, &trail);
  if (result != -EBADMSG || strstr(trail.why, cause) == NULL) {
    fail_msg("'%s' gave %d: %s", value, result, trail.why != NULL ? trail.why : "no reason");
  }
  assert_int_equal(deadline.ns, 42);
}

/* Valid until the next call. */
static inline const char *written(curfew_header kind, curfew_duration left,
                                  const curfew_trail *trail) {
  static char value[CURFEW_HEADER_VALUE_MAX];
  const int length = curfew_header_format_duration(kind, left, trail, value, sizeof value);
  assert_int_equal(length, strlen(value));
  return value;
}
