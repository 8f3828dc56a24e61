/* Running a function under a limit. <curfew/policy.h> says how the limit is enforced, and
 * <curfew/composer.h> adds retries, hedges and the like. */
#ifndef CURFEW_CALL_H
#define CURFEW_CALL_H

#include <curfew/scope.h>
#include <curfew/telemetry.h>

CURFEW_BEGIN_DECLS

typedef struct curfew_policy curfew_policy;

/* One run of the function. The library makes it, and it is valid until the function returns. */
typedef struct {
  size_t size;
  int64_t number; /* from 1; it counts the attempts of the nearest composer around the function */

  /* The rest start as zero, and are the function's to set. */

  /* What it made, or details of its error. Unless it is NULL, exactly one of the caller, a watcher
   * and the disposer gets it. */
  void *value;
  size_t length; /* of `value`; only these bytes come back from a subprocess */
  /* After a failure, a server's wish: if positive the wait before the next attempt, and if negative
   * no more attempts. */
  curfew_duration retry_after;
} curfew_attempt;

/* Returns zero or more for success, and a negative code for failure. When a libcurfew call tells it
 * to stop, it passes that -ETIMEDOUT or -ECANCELED on. Scopes that it leaves open are closed. */
typedef int (*curfew_work_fn)(void *arg, curfew_attempt *attempt);

/* For curfew_result.flags. */
enum {
  CURFEW_RESULT_LATE = 1,      /* the function finished after the deadline, or after a cancel */
  CURFEW_RESULT_FALLBACK = 2,  /* it timed out, and `code` and `value` are a hook's */
  CURFEW_RESULT_INHERITED = 4, /* the stop came from the caller's scope, or from `parent` */
  CURFEW_RESULT_ABANDONED = 8, /* some attempt was still running, and was left behind */
  CURFEW_RESULT_COPIED = 16    /* `value` came from a subprocess: give it to free() */
};

/* For curfew_result.refusal: why the call's last attempt never began. */
enum {
  CURFEW_REFUSAL_NONE = 0,
  CURFEW_REFUSAL_STOPPED = 1,      /* there was no time left, or the call had been cancelled */
  CURFEW_REFUSAL_NO_THREAD = 2,    /* all the policy's threads were taken, or none would start */
  CURFEW_REFUSAL_BREAKER_OPEN = 3, /* the code is -EHOSTDOWN */
  CURFEW_REFUSAL_BULKHEAD_FULL = 4 /* the code is -EBUSY, unless it was stopped in the queue */
};

/* For curfew_result.retry_end: why the outermost retry policy gave up. */
enum {
  CURFEW_RETRY_NONE = 0,          /* there is no such policy, or an attempt succeeded */
  CURFEW_RETRY_EXHAUSTED = 1,     /* it has made all its attempts */
  CURFEW_RETRY_NO_TIME = 2,       /* the deadline had come, or would have during the back-off */
  CURFEW_RETRY_THROTTLED = 3,     /* the throttle's bucket is half empty */
  CURFEW_RETRY_NOT_RETRYABLE = 4, /* say `retryable`, `retry_after` or an open breaker */
  CURFEW_RETRY_CANCELLED = 5      /* or else it couldn't wait, as in a timer callback */
};

/* Static names for those: "no_thread", "throttled", ... and "unknown" for anything else. */
CURFEW_API const char *curfew_refusal_name(int refusal);
CURFEW_API const char *curfew_retry_end_name(int retry_end);

typedef struct {
  size_t size;
  /* CURFEW_OUTCOME_OK, _ERROR, _CANCELLED or _TIMEOUT; from a two-phase policy, also _SOFT_TIMEOUT
   * and _HARD_TIMEOUT. It tells a timeout from a function's own -ETIMEDOUT, which is an error. */
  int32_t outcome;
  int32_t code;     /* what the function returned, or why it couldn't be run, or else 0 */
  int32_t reason;   /* CURFEW_REASON_..., if it was stopped */
  uint32_t flags;   /* CURFEW_RESULT_... */
  int32_t attempts; /* how many were started */
  int32_t signal;   /* the one that a subprocess crashed with, or 0 */
  void *value;      /* the caller's to keep; NULL after a timeout or cancel */
  size_t length;
  curfew_duration budget; /* the limit that ran out, or else the outermost one of the call */
  curfew_duration elapsed;
  const char *strategy; /* static: the one that ran the function */
  const char *key;      /* curfew_call_opts.key, or "" */
  const char *why;      /* static: a line for a person if the library failed or refused it, or "" */
  int32_t refusal;      /* CURFEW_REFUSAL_... */
  int32_t retry_end;    /* CURFEW_RETRY_... */
} curfew_result;

/* Work that a call has walked away from. */
typedef struct curfew_abandoned curfew_abandoned;

enum { CURFEW_KEEP_TIMEOUT = 0, CURFEW_USE_FALLBACK = 1 };

/* Hears of a timeout, never of a cancel, before the call returns. `abandoned` is NULL unless the
 * work is still running, and is valid until the hook returns.
 *
 * To make the call succeed after all, it sets result->value, ->length and ->code (zero or more),
 * and returns CURFEW_USE_FALLBACK. */
typedef int (*curfew_timeout_fn)(void *context, void *arg, curfew_result *result,
                                 curfew_abandoned *abandoned);

/* For curfew_call_opts.flags. */
enum {
  /* A success that is late for any limit of the call, or of a policy, goes to the disposer and
   * counts as that limit's timeout (or as the cancel). */
  CURFEW_CALL_STRICT = 1,
  /* `arg` stays valid for good, or isn't a pointer at all. */
  CURFEW_CALL_STATIC_ARG = 2
};

/* A key that names the place where it is written, such as "login.c:42". */
#define CURFEW_HERE __FILE__ ":" CURFEW_QUOTE_(__LINE__)
#define CURFEW_QUOTE_(number) CURFEW_QUOTE_TEXT_(number)
#define CURFEW_QUOTE_TEXT_(text) #text

/* Walk-away, hedged and two-phase policies can return while the function still runs. They refuse an
 * `arg` other than NULL unless `arg_size`, `release` or CURFEW_CALL_STATIC_ARG accounts for it. */
typedef struct {
  size_t size;
  const char *key;     /* names the call site in results, reports and events */
  curfew_token parent; /* a token to obey as well */
  uint64_t flags;      /* CURFEW_CALL_... */
  /* If not zero, the attempts share a copy of this many bytes of `arg`, aligned as by malloc. */
  size_t arg_size;
  /* Gets `arg` (or the copy) exactly once, when no attempt can touch it any more. That may be on
   * another thread, after the call has returned. It is called even if the call is refused, unless
   * that is for this struct's `size`. */
  void (*release)(void *arg);
  /* Gets each value that nobody else does, on any thread, before `release` is called. */
  void (*dispose)(void *value);
  /* For the closeable strategy: makes the function's blocking call return. It runs as an observer
   * does (<curfew/token.h>), at most once a use of that policy, and never once that use is over. */
  void (*closer)(void *arg);
  curfew_timeout_fn on_timeout; /* runs after those of the policy, outside the call's budget */
  void *context;                /* for `on_timeout` */
  /* Gets the eventual result of each attempt that the call leaves behind, hedges that lost
   * included, unless a hook has given that attempt a watcher of its own. It runs on any thread,
   * perhaps before the call has returned, and before `release`. result->value is then its own. */
  void (*watcher)(void *arg, const curfew_result *result);
} curfew_call_opts;

/* Runs `fn(arg, attempt)` under `policy`, or under the process-wide default if that is NULL.
 * `budget` covers the whole call; with CURFEW_FOREVER only the policy's limits and the caller's
 * scope apply. If there is no time to begin with, nothing is run. `opts` and `result` may be NULL.
 *
 * Returns what the function did, or -ETIMEDOUT, or -ECANCELED. If the caller's scope or `parent`
 * has been cancelled, it is never -ETIMEDOUT for a limit. Also -EINVAL, or what kept the strategy
 * from working (-ENOMEM, -EAGAIN...). `result` is always filled in, unless its `size` is bad. */
CURFEW_API int curfew_call(const curfew_policy *policy, curfew_duration budget, curfew_work_fn fn,
                           void *arg, const curfew_call_opts *opts, curfew_result *result);

/* For the function to call: under the closeable strategy, has socket `fd` shut down when the work
 * is stopped. The library holds a duplicate until the attempt ends, so the function may close `fd`
 * at any time, and whatever reuses the number is safe. -1 drops the duplicates early.
 *
 * Returns 1, or 0 if there is nothing to watch, as under another strategy. Fails with -ETIMEDOUT or
 * -ECANCELED if the work has been stopped already, -ENOTSOCK, -EBADF, -EMFILE or -ENOMEM. */
CURFEW_API int curfew_attempt_watch_socket(curfew_attempt *attempt, int fd);

/* For an on-timeout hook: has `fn` called once, when the work has ended and the hooks have
 * returned, on the thread that is last. result->value is then `fn`'s, not the disposer's.
 * Returns 0, -EALREADY if the work has a watcher, or -EINVAL. */
CURFEW_API int curfew_abandoned_watch(curfew_abandoned *abandoned,
                                      void (*fn)(void *context, const curfew_result *result),
                                      void *context);

typedef struct {
  size_t size;
  uint64_t total;   /* attempts that this process has walked away from, hedges that lost included */
  uint64_t running; /* those of them that haven't ended */
} curfew_abandoned_counts;

/* Returns 0 or -EINVAL. */
CURFEW_API int curfew_abandoned_count(curfew_abandoned_counts *out);

CURFEW_END_DECLS

#endif
