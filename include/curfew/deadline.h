/* Instants on the monotonic clock, and their conversion for other APIs. */
#ifndef CURFEW_DEADLINE_H
#define CURFEW_DEADLINE_H

#include <curfew/duration.h>
#include <sys/time.h>
#include <time.h>

CURFEW_BEGIN_DECLS

/* Nanoseconds on CLOCK_MONOTONIC, which doesn't count time spent suspended. INT64_MAX is "never".
 * It is a struct so that it can't be mixed up with a duration. */
typedef struct {
  int64_t ns;
} curfew_deadline;

/* The present instant. */
CURFEW_API curfew_deadline curfew_now(void);

/* The deadline that never comes. */
CURFEW_API curfew_deadline curfew_never(void);

/* The instant `duration` from now. CURFEW_FOREVER, or any sum too large to hold, gives never. */
CURFEW_API curfew_deadline curfew_in(curfew_duration duration);

/* The deadline at which the wall clock (CLOCK_REALTIME) will show `instant`. It is converted once:
 * setting the wall clock later doesn't move it. Returns 0 or -EINVAL. */
CURFEW_API int curfew_deadline_from_wall(const struct timespec *instant, curfew_deadline *out);

/* The earlier of two deadlines. */
CURFEW_API curfew_deadline curfew_deadline_min(curfew_deadline a, curfew_deadline b);

/* The time left: 0 once the deadline has passed, CURFEW_FOREVER for never. */
CURFEW_API curfew_duration curfew_remaining(curfew_deadline deadline);

/* 1 once the clock has reached the deadline, otherwise 0. */
CURFEW_API int curfew_expired(curfew_deadline deadline);

/* The deadline as an absolute CLOCK_MONOTONIC time, for clock_nanosleep, timerfd_settime or
 * pthread_cond_clockwait. Never all zero, which would disarm a timer. Never is 292 years. */
CURFEW_API struct timespec curfew_deadline_timespec(curfew_deadline deadline);

/* The time left, for ppoll or a relative timer. At least 1 ns, since zero disarms a timer. */
CURFEW_API struct timespec curfew_remaining_timespec(curfew_deadline deadline);

/* The time left, rounded up, for select, setitimer or SO_RCVTIMEO. At least 1 us, since zero means
 * "no limit" to a socket. */
CURFEW_API struct timeval curfew_remaining_timeval(curfew_deadline deadline);

/* The time left in milliseconds, rounded up, for poll or epoll_wait: 0 once passed, and -1 only
 * for never. It stops at INT_MAX (24 days), so ask curfew_expired after the wait. */
CURFEW_API int curfew_remaining_poll_ms(curfew_deadline deadline);

CURFEW_END_DECLS

#endif
