/* curfew_call for a scheduler of your own, such as a language's or an event loop. The policy runs
 * in steps, so that the function runs where you choose, and a call that waits holds no thread.
 *
 * A strand is one line of that work, with scopes of its own: the call itself, or an attempt that a
 * walk-away, hedged or two-phase policy would have given to a thread. */
#ifndef CURFEW_STRAND_H
#define CURFEW_STRAND_H

#include <curfew/call.h>

CURFEW_BEGIN_DECLS

typedef struct curfew_strand curfew_strand;

enum {
  /* A step calls the function itself, in the attempt's scope, and never gives CURFEW_STEP_ATTEMPT.
   * Without this, it does so only inside a strategy other than cooperative and walk-away. */
  CURFEW_STRAND_CALLS_FN = 1,
  /* A step waits on its thread, and never gives CURFEW_STEP_WAIT. Virtual time then waits for the
   * strands as it does for the library's own threads. */
  CURFEW_STRAND_BLOCKS = 2
};

typedef struct {
  size_t size;
  /* Required. Has `strand` stepped soon, but not by this function, which must not block. It is
   * called from a step for each new strand of the call, and from the library's thread once for each
   * CURFEW_STEP_WAIT, perhaps before that step has returned. */
  void (*schedule)(void *context, curfew_strand *strand);
  void *context;        /* in use until `arg` is released */
  uint64_t flags;       /* CURFEW_STRAND_... */
  curfew_duration idle; /* as for a scope around the call */
} curfew_strand_opts;

/* Makes the first strand of a call, and runs nothing yet. The other arguments are curfew_call's,
 * but the call obeys no thread's scope: give that as `parent`. The policy and key are kept for you.
 *
 * Strands cost little, so a policy without `threads` runs any number at once. Only while as many as
 * its default have been abandoned, and are still running, does the next one wait.
 *
 * Returns 0, -EINVAL, -E2BIG, -ENOMEM or -EAGAIN. After a failure, `release` isn't called. */
CURFEW_API int curfew_strand_new(const curfew_policy *policy, curfew_duration budget,
                                 curfew_work_fn fn, void *arg, const curfew_call_opts *call_opts,
                                 const curfew_strand_opts *opts, curfew_strand **out);

enum {
  CURFEW_STEP_DONE = 0,    /* free the strand; the call's first has filled in `result` */
  CURFEW_STEP_ATTEMPT = 1, /* do the function's work, and give its code to the next step */
  CURFEW_STEP_WAIT = 2     /* leave the strand alone until it is scheduled */
};

/* Takes a strand as far as it can go, on any thread. In a timer callback it can't wait, and the
 * call fails as curfew_call does there. `result` may be NULL, and its `key` lasts as the strand
 * does.
 *
 * Returns CURFEW_STEP_...; or, having done nothing, -EBUSY if the strand is being stepped or isn't
 * due, -EALREADY if it is done, -EINVAL or -ENOMEM. */
CURFEW_API int curfew_strand_step(curfew_strand *strand, int code, curfew_result *result);

/* After CURFEW_STEP_ATTEMPT: the attempt to fill in, and through `scope`, which may be NULL, the
 * token that the work is to obey. Both last until the next step. At any other time it is NULL. */
CURFEW_API curfew_attempt *curfew_strand_attempt(curfew_strand *strand, curfew_token *scope);

/* Frees a strand that is done, or a first one that was never stepped, whose `arg` is then released.
 * To end one early, cancel the call's `parent` and go on stepping. NULL is allowed.
 * Returns 0 or -EBUSY. */
CURFEW_API int curfew_strand_free(curfew_strand *strand);

CURFEW_END_DECLS

#endif
