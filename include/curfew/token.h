/* Cancel tokens: a deadline and a one-way "stopped" flag that any thread can share.
 *
 * A scope (<curfew/scope.h>) is a token too, and every function here but curfew_token_release
 * takes one. A token stops once, for one reason: its deadline comes, it is cancelled, or one of
 * its parents stops. */
#ifndef CURFEW_TOKEN_H
#define CURFEW_TOKEN_H

#include <curfew/deadline.h>

CURFEW_BEGIN_DECLS

/* A handle: positive, or a negative errno from the call that should have made it. */
typedef int64_t curfew_token;

/* Why a token stopped. CURFEW_REASON_TIMEOUT goes with -ETIMEDOUT, the others with -ECANCELED. */
enum {
  CURFEW_REASON_NONE = 0,
  CURFEW_REASON_TIMEOUT = 1,
  CURFEW_REASON_EXPLICIT = 2,
  CURFEW_REASON_SIBLING_FAILED = 3,
  CURFEW_REASON_NURSERY_EXITED = 4,
  CURFEW_REASON_RESOURCE_EXHAUSTED = 5,
  CURFEW_REASON_USER = 256, /* from here to CURFEW_REASON_MAX, the meaning is the caller's */
  CURFEW_REASON_MAX = 65535
};

/* Which limit ran out, when the reason is CURFEW_REASON_TIMEOUT. */
enum {
  CURFEW_LIMIT_NONE = 0,
  CURFEW_LIMIT_TOTAL = 1, /* the deadline */
  CURFEW_LIMIT_IDLE = 2,  /* curfew_scope_opts.idle */
  CURFEW_LIMIT_GRACE = 3  /* curfew_scope_opts.grace */
};

/* Names are copied, and cut at a UTF-8 character boundary to fit this many bytes with the NUL. */
#define CURFEW_NAME_MAX 64

enum {
  /* The stop was passed to some code as an answer that looks whole: an end of file, or a sleep or a
   * poll that ended early. Whatever the work returned may be incomplete, and not show it. */
  CURFEW_REPORT_CUT_SHORT = 1
};

/* How a scope or token ended. If it was stopped, the report describes the outermost stopped scope
 * or token that it obeys, so `token` equal to your own handle means that the stop was yours.
 * Otherwise it describes the one that ended. */
typedef struct {
  size_t size;
  curfew_token token;
  int32_t reason;          /* CURFEW_REASON_... */
  int32_t limit;           /* CURFEW_LIMIT_... */
  curfew_duration budget;  /* the length of that limit; of the total one if none ran out */
  curfew_duration used;    /* from its start until now */
  curfew_duration overrun; /* from its stop, or else from its deadline, until now; at least 0 */
  const char *call;        /* static: the call that was blocked in the scope that ended, or "" */
  char name[CURFEW_NAME_MAX];
  uint64_t flags; /* CURFEW_REPORT_... */
} curfew_report;

typedef struct {
  size_t size;
  const char *name;
  /* The token stops when any of these does, with the same reason. A parent that ends without
   * being stopped doesn't stop it; that parent's deadline and own parents still apply. */
  const curfew_token *parents;
  size_t parent_count;
} curfew_token_opts;

/* Makes a token that belongs to no thread and expires after `duration` (CURFEW_FOREVER for one
 * that can only be cancelled). `opts` may be NULL. End it with curfew_token_release.
 *
 * Returns the token, -ESTALE for a parent that has ended, or -ENOMEM. At most 16,777,216 tokens
 * and scopes exist at a time. */
CURFEW_API curfew_token curfew_token_new(curfew_duration duration, const curfew_token_opts *opts);
CURFEW_API curfew_token curfew_token_new_at(curfew_deadline deadline,
                                            const curfew_token_opts *opts);

/* Ends a token from curfew_token_new, as curfew_leave ends a scope. It doesn't cancel the token's
 * children. `report` may be NULL.
 *
 * Returns the verdict (0, -ETIMEDOUT, -ECANCELED), or -ESTALE, or -EINVAL for a scope. */
CURFEW_API int curfew_token_release(curfew_token token, curfew_report *report);

/* Stops the work under `token` and wakes whatever is blocked in it. `reason` is any but
 * CURFEW_REASON_NONE and CURFEW_REASON_TIMEOUT.
 *
 * Observers run on the calling thread, with no lock held.
 * Returns 0 to the one caller that decides the outcome, -EALREADY if it was decided before (a
 * deadline that has passed counts), and -ESTALE if the token has ended. */
CURFEW_API int curfew_cancel(curfew_token token, int reason);

/* curfew_cancel for signal handlers: it never waits for a lock, never allocates, and preserves
 * errno. Observers run on the library's thread, and the token's children may stop a moment after
 * it returns. */
CURFEW_API int curfew_cancel_from_signal(curfew_token token, int reason);

/* Returns 0 while the token is live, then -ETIMEDOUT or -ECANCELED; -ESTALE once it has ended. */
CURFEW_API int curfew_token_check(curfew_token token);

/* Returns CURFEW_REASON_NONE while the token is live, then the reason; -ESTALE once it has ended.
 */
CURFEW_API int curfew_token_reason(curfew_token token);

/* A static name for a reason: "none", "timeout", "explicit", "sibling_failed", "nursery_exited",
 * "resource_exhausted", "user", or "unknown". */
CURFEW_API const char *curfew_reason_name(int reason);

/* Gets the effective deadline: the earliest of the token's own and those that it obeys. For a
 * stopped token it is in the past. Returns 0 or -ESTALE. */
CURFEW_API int curfew_token_deadline(curfew_token token, curfew_deadline *out);

/* Moves the token's own deadline, earlier or later; the deadlines that it obeys still apply.
 * Calls that are blocked under it follow the change.
 *
 * Returns 0, -EALREADY if the token has stopped or its deadline passes before the move is done, or
 * -ESTALE. */
CURFEW_API int curfew_token_move(curfew_token token, curfew_deadline deadline);

/* Returns an fd that becomes readable when the token stops, and stays so, for use in an event
 * loop. It is made by the first call, belongs to the token and is closed when the token ends:
 * take it out of your loop first, and neither read nor close it.
 *
 * Fails with -ESTALE, -EMFILE, -ENFILE or -ENOMEM. */
CURFEW_API int curfew_token_fd(curfew_token token);

/* For a language in which each call into C is dear. While an atomic load of `*word` gives `open`,
 * curfew_token_check would return 0; once it gives anything else, call that. `word` can be read
 * for ever, even after the token has ended. */
typedef struct {
  const uint64_t *word;
  uint64_t open;
} curfew_token_gate;

/* Fills in a gate. It closes when the token stops or ends, when its deadline moves or the clock is
 * frozen, and 25 ms before the deadline, by a timer on the library's thread.
 *
 * Returns 0; what curfew_token_check would, if that isn't 0; -ENOMEM; or -EAGAIN if the deadline is
 * too near, the clock is frozen, or the library's thread can't be started. */
CURFEW_API int curfew_token_open_gate(curfew_token token, curfew_token_gate *gate);

/* A handle to one pending call of an observer function. */
typedef int64_t curfew_observer;

/* Has `fn(arg, reason)` called exactly once if the token stops. After a cancel it runs on the
 * cancelling thread. After a timeout it runs on the library's thread, where it must not block.
 * If the token has stopped already, it runs before this call returns.
 *
 * Ending the token first runs the observers that are due, waits for those that are running on
 * other threads, and drops the rest. A forked child inherits no observers.
 *
 * Returns a handle that goes stale by itself, -ESTALE, -ENOMEM, or the error from starting the
 * library's thread (-EAGAIN). */
CURFEW_API curfew_observer curfew_observe(curfew_token token, void (*fn)(void *arg, int reason),
                                          void *arg);

/* Removes an observer. If it is running on another thread this waits for it, so that `arg` can be
 * freed afterwards; hold no lock that the observer takes.
 *
 * Returns 0 if it never ran and never will, -EALREADY when called from the observer itself, and
 * -ESTALE if it has run or was dropped. */
CURFEW_API int curfew_unobserve(curfew_observer observer);

CURFEW_END_DECLS

#endif
