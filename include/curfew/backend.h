/* Which kernel interface keeps time. Both give the same results; io_uring makes checks cheaper.
 *
 * The environment variable CURFEW_BACKEND, read once, chooses: `auto` (the default) uses io_uring
 * where it helps and is allowed, `uring` insists on it, and `timerfd` never touches it. */
#ifndef CURFEW_BACKEND_H
#define CURFEW_BACKEND_H

#include <curfew/base.h>

CURFEW_BEGIN_DECLS

enum { CURFEW_BACKEND_URING = 1, CURFEW_BACKEND_TIMERFD = 2 };

typedef struct {
  size_t size;
  int32_t backend;  /* CURFEW_BACKEND_..., or 0 if the call failed */
  int32_t error;    /* the negative errno that ruled out io_uring, or 0 */
  const char *name; /* static: "uring", "timerfd" or "none" */
  const char *why;  /* static: one line for a person */
} curfew_backend_report;

/* Tells which back end the calling thread uses, setting up its ring to find out. `report` may be
 * NULL, and is filled in on failure too.
 *
 * Returns CURFEW_BACKEND_URING or CURFEW_BACKEND_TIMERFD. Fails with -EINVAL if CURFEW_BACKEND has
 * an unknown value, or with the kernel's error if it is `uring` and io_uring is refused. */
CURFEW_API int curfew_backend(curfew_backend_report *report);

CURFEW_END_DECLS

#endif
