/* A sleep that others can end, from which to build any other way of waiting; and fibers.
 *
 *     curfew_waker w = curfew_prepare();
 *     put w on a wait list;
 *     int result = curfew_suspend(w, deadline);
 *
 * A waker takes handles off the list until curfew_resolve returns 0. */
#ifndef CURFEW_SUSPEND_H
#define CURFEW_SUSPEND_H

#include <curfew/timer.h>

CURFEW_BEGIN_DECLS

/* A handle to one wait: positive, or a negative errno. */
typedef int64_t curfew_waker;

enum { CURFEW_EXPIRED = 0, CURFEW_WOKEN = 1 };

/* Begins a wait, which curfew_suspend must end. Returns its handle, or -ENOMEM. */
CURFEW_API curfew_waker curfew_prepare(void);

/* Waits until `waker` is resolved, which may have happened already, and makes the handle stale.
 * To withdraw without waiting, give a deadline in the past.
 *
 * Returns CURFEW_WOKEN if and only if a curfew_resolve returns 0, even in a stopped scope.
 * Otherwise it returns CURFEW_EXPIRED at `deadline`, -ETIMEDOUT or -ECANCELED from the scope, or
 * -ESTALE. For -EINPROGRESS, see curfew_fiber_opts. */
CURFEW_API int curfew_suspend(curfew_waker waker, curfew_deadline deadline);

/* Ends a wait. Never blocks, and is safe in a signal handler. Returns 0 to the one caller that
 * wakes it, -EALREADY if another has, and -ESTALE if the wait is over. */
CURFEW_API int curfew_resolve(curfew_waker waker);

/* The scope stack of one fiber or coroutine. */
typedef struct curfew_fiber curfew_fiber;

typedef struct {
  size_t size;
  /* Called when the suspended fiber should run again, perhaps only to suspend once more. It is
   * called as a timer callback of `loop`, or of the library's thread if that is NULL; there it can
   * come before `yield` has switched away. */
  void (*resume)(void *arg);
  /* For a fiber with a call stack of its own: switches to the scheduler, and returns on the same
   * thread once resumed. Sleeps, locks, channels, look-ups and curfew_suspend then suspend only the
   * fiber. Waits on fds block the thread.
   *
   * Without it, curfew_suspend returns -EINPROGRESS instead of waiting: call it again with the same
   * arguments when resumed. All other waits block the thread. */
  void (*yield)(void *arg);
  void *arg;
  curfew_loop *loop;
} curfew_fiber_opts;

/* Makes a fiber with no scopes. With NULL `opts` it is only a scope stack, and every wait blocks
 * the thread. Returns 0, -EINVAL for `yield` without `resume`, -ENOMEM or -EAGAIN. */
CURFEW_API int curfew_fiber_new(const curfew_fiber_opts *opts, curfew_fiber **out);

/* Makes `fiber`'s scopes the calling thread's, or with NULL, the thread's own again. Call it at
 * every switch. Returns 0, -EBUSY if another thread has that fiber, or -ENOMEM. */
CURFEW_API int curfew_fiber_switch(curfew_fiber *fiber);

/* Leaves the fiber's scopes and frees it. NULL is allowed. A fiber that awaits `resume` may be
 * freed only by the thread that dispatches its loop.
 * Returns 0, or -EBUSY if a thread has switched to it or it is inside `yield`. */
CURFEW_API int curfew_fiber_free(curfew_fiber *fiber);

CURFEW_END_DECLS

#endif
