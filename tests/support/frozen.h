/* For tests that run on the virtual clock. */
#pragma once

#include "support/testing.h"

#define CLOCK_OPTS(...) CURFEW_OPTS(curfew_clock_opts, __VA_ARGS__)
#define HOUR CURFEW_SEC(3600)

/* These return the time at which the clock stands. The watchdog allows for a loaded machine. */
static inline int64_t freeze(void) {
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.watchdog = AMPLE)), 0);
  return curfew_now().ns;
}

static inline int64_t freeze_automatically(void) {
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.flags = CURFEW_CLOCK_AUTO)), 0);
  return curfew_now().ns;
}

#define assert_thaws_clean() assert_int_equal(curfew_clock_thaw(), 0)
#define assert_virtually_took(start, duration) assert_int_equal(curfew_now().ns - (start), duration)
