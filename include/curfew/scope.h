/* Scopes: a deadline for a block of work on one thread.
 *
 * Each thread has a stack of scopes. curfew_check and every blocking libcurfew call obey all the
 * scopes on it, up to the innermost shield. */
#ifndef CURFEW_SCOPE_H
#define CURFEW_SCOPE_H

#include <curfew/token.h>

CURFEW_BEGIN_DECLS

/* The most scopes that can be open on one thread. */
#define CURFEW_DEPTH_MAX 4096

enum {
  /* Hides the outer scopes, with their deadlines, idle limits and cancels, until it is left. */
  CURFEW_SCOPE_SHIELD = 1,
  /* Once the scope has stopped, any system call in which its thread is blocked fails with ETIMEDOUT
   * or ECANCELED, whoever made it. Code that isn't known to cope with that gets an answer that the
   * kernel could give instead. Mutexes, condition variables and joins are left alone. Scopes inside
   * inherit this; in a shield, only the shield's own stop counts. It takes a real-time signal and
   * one of the library's threads: see docs/library/interrupting.md. */
  CURFEW_SCOPE_INTERRUPT = 2
};

typedef struct {
  size_t size;
  const char *name;
  /* A token, or a scope of any thread, to obey as well. A shield obeys it too. */
  curfew_token parent;
  /* Stops the scope when an I/O call inside it has waited this long without progress. */
  curfew_duration idle;
  /* For a shield: it expires this long after the outer scopes stop, whether they do so before or
   * after it is entered. */
  curfew_duration grace;
  uint64_t flags; /* CURFEW_SCOPE_... */
} curfew_scope_opts;

/* Opens a scope on the calling thread. `opts` may be NULL.
 *
 * Returns the scope, -EOVERFLOW past CURFEW_DEPTH_MAX, -ESTALE for a parent that has ended,
 * -ENOMEM, or the error of curfew_backend when CURFEW_BACKEND can't be honoured. An interrupting
 * scope can also fail with -EAGAIN (no thread could be started), or -EOPNOTSUPP on processors other
 * than x86-64 and arm64. */
CURFEW_API curfew_token curfew_enter(curfew_duration duration, const curfew_scope_opts *opts);
CURFEW_API curfew_token curfew_enter_at(curfew_deadline deadline, const curfew_scope_opts *opts);

/* Closes the calling thread's innermost scope. `report` may be NULL. Scopes still open when their
 * thread ends are closed then.
 *
 * Returns -ECANCELED or -ETIMEDOUT if this scope, or one that it obeys, was cancelled or found
 * expired, and otherwise 0. Work that finished without ever being told to stop counts as finished,
 * however late: the report shows the overrun, and a curfew_check just before makes it a timeout.
 *
 * These errors leave everything as it was: -ESTALE (already left), -EBUSY (an inner scope is
 * open), -EPERM (another thread's scope), -EINVAL (not a scope, or a bad report size). */
CURFEW_API int curfew_leave(curfew_token scope, curfew_report *report);

/* Declares a scope that leaves itself when the enclosing C block ends, by any route but longjmp.
 * Leaving it earlier, to get the verdict, is allowed.
 *
 *     CURFEW_SCOPE(scope, CURFEW_MS(200), NULL); */
#define CURFEW_SCOPE(variable, duration, opts)                                                     \
  const curfew_token variable __attribute__((cleanup(curfew_scope_cleanup), unused)) =             \
      curfew_enter(duration, opts)

/* What CURFEW_SCOPE runs: leaves `*scope` and any scope still open inside it. It does nothing if
 * `*scope` isn't open on this thread, so it also serves to recover after a longjmp. */
CURFEW_API void curfew_scope_cleanup(const curfew_token *scope);

/* The calling thread's innermost scope, or 0 if it has none. Either is valid as
 * curfew_scope_opts.parent. */
CURFEW_API curfew_token curfew_current(void);

/* The calling thread's effective deadline: never outside a scope, in the past once stopped. */
CURFEW_API curfew_deadline curfew_current_deadline(void);

/* These two let code that waits by its own means obey a scope's idle limit, and be named in its
 * report. The first gives the shortest idle limit that the calling thread obeys, or CURFEW_FOREVER.
 *
 * The second is curfew_check for a call that has been blocked, with no progress since `idle_since`
 * (never, unless it is I/O). It stops the scope if an idle limit has run out. If the scope has
 * stopped, `call`, a string that must stay valid for good, becomes curfew_report.call unless
 * another call is there already. */
CURFEW_API curfew_duration curfew_current_idle(void);
CURFEW_API int curfew_check_blocked(const char *call, curfew_deadline idle_since);

/* For such code too, when it answers a call in a stopped scope with something that looks whole,
 * such as an end of file. The scope's report then has CURFEW_REPORT_CUT_SHORT, and the second
 * function, which asks about the innermost scope without leaving it, gives 1. */
CURFEW_API void curfew_mark_cut_short(void);
CURFEW_API int curfew_was_cut_short(void);

/* What the inline curfew_check is made of; not for direct use. While both words are zero, the
 * calling thread may carry on. */
typedef struct {
  const uint32_t *attention;
  const uint32_t *alarm;
} curfew_check_gate;
extern __thread curfew_check_gate curfew_thread_gate
    __attribute__((visibility("default"), tls_model("initial-exec")));
CURFEW_API int curfew_check_slow(void);
/* The calling thread's gate, for a language that can't name a C thread-local variable. The address
 * holds for the thread's life; the pointers in it change. */
CURFEW_API const curfew_check_gate *curfew_check_gate_address(void);

/* Returns 0 if the calling thread may carry on, otherwise -ETIMEDOUT or -ECANCELED. Once it has
 * failed it fails until the stopped scope is left. Cheap enough for an inner loop. */
CURFEW_INLINE int curfew_check(void) {
  const uint32_t raised = __atomic_load_n(curfew_thread_gate.attention, __ATOMIC_RELAXED) |
                          __atomic_load_n(curfew_thread_gate.alarm, __ATOMIC_RELAXED);
  return __builtin_expect(raised, 0) != 0 ? curfew_check_slow() : 0;
}

/* Sleeps, unless the scope stops first. Signals neither shorten nor lengthen the sleep.
 * Returns 0, -ETIMEDOUT or -ECANCELED. */
CURFEW_API int curfew_sleep(curfew_duration duration);
CURFEW_API int curfew_sleep_until(curfew_deadline deadline);

CURFEW_END_DECLS

#endif
