/* Lengths of time, and their text form. */
#ifndef CURFEW_DURATION_H
#define CURFEW_DURATION_H

#include <curfew/base.h>

CURFEW_BEGIN_DECLS

/* Nanoseconds. As a limit, zero and negative mean "already expired", never "no limit". */
typedef int64_t curfew_duration;

#define CURFEW_FOREVER INT64_MAX

/* These take integers or fractions, evaluate their argument once, saturate instead of
 * overflowing, and can initialise a static variable when given a constant. */
#define CURFEW_US(n) CURFEW_OF_(n, INT64_C(1000))
#define CURFEW_MS(n) CURFEW_OF_(n, INT64_C(1000000))
#define CURFEW_SEC(n) CURFEW_OF_(n, INT64_C(1000000000))

#define CURFEW_OF_(n, unit)                                                                        \
  (__builtin_constant_p(n) ? CURFEW_SCALE_(CURFEW_REAL_(n), unit)                                  \
                           : curfew_duration_of(CURFEW_REAL_(n), unit))
#define CURFEW_REAL_(n) CURFEW_CAST_(double, n)
#define CURFEW_WHOLE_(n) CURFEW_CAST_(int64_t, n)
#define CURFEW_SCALE_(n, unit)                                                                     \
  ((n)*CURFEW_REAL_(unit) >= 9.223372e18 ? CURFEW_FOREVER                                          \
   : (n)*CURFEW_REAL_(unit) > -9.223372e18                                                         \
       ? CURFEW_WHOLE_(n) * (unit) +                                                               \
             CURFEW_WHOLE_(((n)-CURFEW_REAL_(CURFEW_WHOLE_(n))) * CURFEW_REAL_(unit) +             \
                           ((n) < 0 ? -0.5 : 0.5))                                                 \
       : -CURFEW_FOREVER)

/* `count` times `unit`, which must be positive, to the nearest nanosecond. The result saturates,
 * and NaN gives a negative (expired) one. */
CURFEW_INLINE curfew_duration curfew_duration_of(double count, curfew_duration unit) {
  return unit > 0 ? CURFEW_SCALE_(count, unit) : 0;
}

/* The longest text that curfew_duration_parse reads, in bytes. */
#define CURFEW_DURATION_INPUT_MAX 256

/* Reads a duration as people write one: 250ms, 1.5s, 1h30m, "2 min", 5S, 90 (seconds), inf,
 * 00:05:00, PT5M. The locale plays no part. Fractions of a nanosecond round up, and too large a
 * value is CURFEW_FOREVER.
 *
 * Returns 0, or -EINVAL with `*out` untouched. `why` may be NULL; otherwise it receives a static
 * string that names the cause and the cure, or NULL on success. */
CURFEW_API int curfew_duration_parse(const char *text, curfew_duration *out, const char **why);

/* A buffer of this size holds any formatted duration. */
#define CURFEW_DURATION_TEXT_MAX 32

/* Writes a duration exactly, in a form that curfew_duration_parse reads back: 250ms, 1h30m, inf.
 * A negative one gets a minus sign, which the parser refuses.
 *
 * Returns the length without the final NUL, or -ERANGE if `size` is too small. */
CURFEW_API int curfew_duration_format(curfew_duration duration, char *buffer, size_t size);

CURFEW_END_DECLS

#endif
