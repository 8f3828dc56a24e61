/* Timers, on the library's own thread or inside any event loop.
 *
 * A timer never fires early. Those of one loop fire one at a time, in deadline order, with ties in
 * the order in which they were started or last moved. A callback holds up all the others, so a
 * libcurfew call that would have to wait returns -EDEADLK there. A forked child inherits loops but
 * no timers: their handles are stale in it. */
#ifndef CURFEW_TIMER_H
#define CURFEW_TIMER_H

#include <curfew/deadline.h>

CURFEW_BEGIN_DECLS

/* A handle: positive, or a negative errno from the call that should have made it. */
typedef int64_t curfew_timer;

/* A set of timers that an event loop of the caller's drives. */
typedef struct curfew_loop curfew_loop;

/* The most timers that can exist at a time; a start past it gives -ENOMEM. Each other thread that
 * has used timers holds back up to 96. */
#define CURFEW_TIMERS_MAX 16777216

typedef struct {
  size_t size;
  const char *name; /* copied, as a scope's is */
  /* Fires again at every multiple of this after the first deadline, until stopped. Ticks that have
   * been overtaken by the next are skipped and counted. */
  curfew_duration period;
  /* Allows each deadline to be put off by up to this, onto a grid that other timers share, so that
   * they fire in one wake-up. The order of firing then follows the later time. */
  curfew_duration slack;
} curfew_timer_opts;

/* Has `fn(arg)` called at `at`, by `loop`; or if that is NULL by the library's own thread, which
 * starts on first use. A deadline in the past fires as soon as possible, never inside this call.
 *
 * Returns a handle, which goes stale once the timer has been stopped or its last callback has
 * returned; -ENOMEM; or the error from starting the thread (-EAGAIN). */
CURFEW_API curfew_timer curfew_timer_start(curfew_loop *loop, curfew_deadline at,
                                           void (*fn)(void *), void *arg);
CURFEW_API curfew_timer curfew_timer_start_with(curfew_loop *loop, curfew_deadline at,
                                                void (*fn)(void *), void *arg,
                                                const curfew_timer_opts *opts);

/* Stops a timer; no further callback begins. A timer may stop itself.
 * Returns 0 if `fn` isn't running and never will, -EALREADY if it is running now, or -ESTALE. */
CURFEW_API int curfew_timer_stop(curfew_timer timer);

/* As curfew_timer_stop, but waits for a running callback, whatever the scope says. After 0,
 * -EALREADY or -ESTALE, `arg` can be freed. From a timer callback it stops the timer, but returns
 * -EDEADLK where it would have to wait. */
CURFEW_API int curfew_timer_stop_wait(curfew_timer timer);

/* Changes when a timer next fires; a periodic one counts its ticks from there. From its own
 * callback, this makes a one-shot timer fire again.
 * Returns 0, -EALREADY if it is too late because the last callback is running, or -ESTALE. */
CURFEW_API int curfew_timer_move(curfew_timer timer, curfew_deadline at);

/* How many ticks a periodic timer has skipped so far, or -ESTALE. */
CURFEW_API int64_t curfew_timer_missed(curfew_timer timer);

/* In a callback, its timer, which may fire before curfew_timer_start has returned. Otherwise 0. */
CURFEW_API curfew_timer curfew_timer_current(void);

/* Makes a loop, which starts no thread. Returns 0, -ENOMEM, -EMFILE or -ENFILE. */
CURFEW_API int curfew_loop_new(curfew_loop **out);

/* The fd to watch, level- or edge-triggered: call curfew_loop_dispatch when it is readable.
 * It belongs to the loop; neither read nor close it. */
CURFEW_API int curfew_loop_fd(const curfew_loop *loop);

/* Runs the callbacks that are due, on the calling thread, without waiting. If they keep making
 * more that are due, it returns all the same and leaves the fd readable.
 * Returns how many ran, which may be 0, or -EBUSY if the loop is being dispatched already. */
CURFEW_API int curfew_loop_dispatch(curfew_loop *loop);

/* Drops the loop's timers without running them, and frees it. NULL is allowed.
 * Returns how many there were, or -EBUSY while it is being dispatched or a fiber uses it. */
CURFEW_API int curfew_loop_free(curfew_loop *loop);

CURFEW_END_DECLS

#endif
