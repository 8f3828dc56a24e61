/* Virtual time, for tests: hours of timeouts in milliseconds, in their true order.
 *
 * While the clock is frozen, time moves only as told, for every thread and everything in
 * libcurfew. libc's clocks aren't affected, and real data still flows. */
#ifndef CURFEW_CLOCK_H
#define CURFEW_CLOCK_H

#include <curfew/deadline.h>

CURFEW_BEGIN_DECLS

enum {
  /* Time jumps to the next timer whenever every thread that takes part is blocked in libcurfew.
   * Those are the freezing thread, the library's own, and any other from its first wait on. */
  CURFEW_CLOCK_AUTO = 1
};

typedef struct {
  size_t size;
  uint64_t flags; /* CURFEW_CLOCK_... */

  /* Where the wall clock starts; by default, where it is. Give at most one. The text is ISO 8601:
   * "2030-01-02T03:04:05Z", "2030-01-02 03:04" (local time), "2030-01-02" or "03:04" (today). */
  const struct timespec *wall;
  const char *wall_text;

  /* How much real time may pass with time unable to move. The default is 5 s. */
  curfew_duration watchdog;
  /* In automatic mode, how much real time to allow for a peer outside the process, before each
   * jump that happens while a thread waits on an fd. */
  curfew_duration settle;

  /* Called when the watchdog's time is up, with a line that names what is in the way. */
  void (*on_stall)(void *arg, const char *what);
  /* Called by curfew_clock_thaw for each pending timer or wait, with its name or that of its scope
   * or call. */
  void (*on_pending)(void *arg, const char *name, curfew_deadline at);
  /* A simulator's clock, in place of the library's. It must never go back, must not call libcurfew,
   * and is called from any thread, under locks and in curfew_cancel_from_signal. After moving it,
   * call curfew_clock_advance(0). */
  curfew_deadline (*now)(void *arg);
  void *arg;
} curfew_clock_opts;

/* Stops time. `opts` may be NULL. A forked child is back on the real clock.
 * Returns 0, -EALREADY if it is frozen, -EINVAL (see curfew_clock_problem), or -EAGAIN. */
CURFEW_API int curfew_clock_freeze(const curfew_clock_opts *opts);

/* Moves time on. Timers and waits that fall due, including those that they start in turn, are taken
 * one at a time, in order, each with the clock at its own deadline. The next is taken once the
 * threads that were woken have blocked in libcurfew again, ended or stepped out.
 *
 * Callbacks run on the calling thread: those of the library's own loop, and of any loop that this
 * thread made or last dispatched. Other loops become readable.
 *
 * Returns 0; -EDEADLK if the watchdog gave up, with the clock part of the way (see
 * curfew_clock_problem), or from a timer callback; -EBUSY during another advance; or -EPERM unless
 * the clock is frozen and the caller's to move. */
CURFEW_API int curfew_clock_advance(curfew_duration duration);

/* The same, exactly as far as the next timer. Fails with -ENOENT if there is none. */
CURFEW_API int curfew_clock_advance_to_next(void);

/* Gets when the next timer or wait falls due. Returns 0, -ENOENT, or -EPERM if not frozen. */
CURFEW_API int curfew_clock_next(curfew_deadline *out);

/* Waits until at least `threads` of the caller's threads, or tasks, are blocked in libcurfew.
 * Returns 0, -EDEADLK if the watchdog gave up, or -EPERM if not frozen. */
CURFEW_API int curfew_clock_await_blocked(int threads);

/* Call this before starting threads that will take part: time stands still until as many new ones
 * have reached their first wait. Returns 0, or -EPERM if not frozen. */
CURFEW_API int curfew_clock_expect(int threads);

/* Call this before blocking outside libcurfew, as in pthread_join: time doesn't wait for the
 * calling thread until its next wait in libcurfew. Returns 0, or -EPERM if not frozen. */
CURFEW_API int curfew_clock_step_out(void);

/* Goes back to the real clock, and releases what was begun on the virtual one and is still waiting
 * for its time: timers are dropped without running, and waits return -ECANCELED.
 *
 * Returns how many there were; -EPERM if not frozen, -EBUSY during an advance, or -EDEADLK from a
 * timer callback. */
CURFEW_API int curfew_clock_thaw(void);

/* The wall clock that goes with curfew_now: CLOCK_REALTIME, unless frozen. */
CURFEW_API struct timespec curfew_clock_wall(void);

/* Copies out why a freeze was last refused, or what the watchdog last found, as snprintf would.
 * Returns the full length, which is 0 if there is nothing to tell. */
CURFEW_API int curfew_clock_problem(char *buffer, size_t size);

CURFEW_END_DECLS

#endif
