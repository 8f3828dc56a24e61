/* Policies: how curfew_call limits a function. docs/library/strategies.md helps to choose.
 *
 * A policy can't be changed once made, and any number of threads may use it at once. It wraps an
 * `inner` policy, or with NULL the function itself, and keeps that alive. A strategy enforces its
 * own policy's limit and all those outside it.
 *
 * In every options struct, `context` is passed to the callbacks, which may run on several threads
 * at once. `release` gets it when the policy is gone, and isn't called if making the policy fails.
 */
#ifndef CURFEW_POLICY_H
#define CURFEW_POLICY_H

#include <curfew/call.h>

CURFEW_BEGIN_DECLS

/* The function checks, or blocks in libcurfew. */
#define CURFEW_COOPERATIVE "cooperative"
/* It runs on a pool, and the caller returns on time whatever it does. What it returns once it has
 * been stopped is never the call's result: that goes to a watcher, or to the disposer. */
#define CURFEW_WALK_AWAY "walk_away"
/* Its sockets are shut down (curfew_attempt_watch_socket), and curfew_call_opts.closer runs. */
#define CURFEW_CLOSEABLE "closeable"
/* A signal makes its blocking system calls fail with EINTR, again and again until it returns. */
#define CURFEW_INTERRUPT "interrupt"
/* It runs in a forked child, which is killed. A crash gives -ECHILD. */
#define CURFEW_SUBPROCESS "subprocess"
/* It was compiled with pkg-config's `libcurfew-autocheck`, and is jumped out of at a branch. */
#define CURFEW_AUTO_CHECK "auto_check"
/* A signal handler jumps out of it, wherever it is. This can corrupt the whole process. */
#define CURFEW_UNSAFE "unsafe"

/* How many attempts one walk-away policy, and one hedged or two-phase policy, runs at a time unless
 * its `threads` says otherwise. Those that it has abandoned count until they end. */
#define CURFEW_WALK_AWAY_THREADS 64
#define CURFEW_COMPOSER_THREADS 256

/* How deep policies can nest. */
#define CURFEW_POLICY_DEPTH_MAX 64

enum {
  /* For a timeout or adaptive policy: as CURFEW_CALL_STRICT, for it and the policies inside. */
  CURFEW_POLICY_STRICT = 1,
  /* Declares that the work can safely run twice. Retry, hedged and two-phase policies need it. */
  CURFEW_POLICY_IDEMPOTENT = 2,
  /* For a timeout policy: its scope has CURFEW_SCOPE_INTERRUPT, as have those of the threads that
   * run its work. Any error after a call has been ended so becomes the stop. It is refused with the
   * interrupt and unsafe strategies, which signal in their own way. */
  CURFEW_POLICY_INTERRUPT_CALLS = 4
};

/* A field that is marked for some strategies must be zero with the others. */
typedef struct {
  size_t size;
  const char *strategy;       /* CURFEW_COOPERATIVE by default, or a registered name */
  const curfew_policy *inner; /* must be NULL for auto-check and unsafe */
  uint64_t flags;             /* CURFEW_POLICY_STRICT, CURFEW_POLICY_INTERRUPT_CALLS */
  /* Gives the budget anew for each use. The fixed one is then its ceiling. */
  curfew_duration (*budget)(void *context, const char *key, void *arg);
  /* Runs whenever this policy's result is a timeout, under the limits outside the policy. For the
   * outermost policy, those don't include the call's budget and parent. */
  curfew_timeout_fn on_timeout;
  void *context;
  void (*release)(void *context);
  uint32_t threads; /* walk-away: CURFEW_WALK_AWAY_THREADS by default */
  int32_t signal;   /* interrupt and unsafe: a real-time signal, SIGRTMAX - 4 by default */
  curfew_duration
      grace;  /* subprocess: if positive, SIGTERM comes first, this long before SIGKILL */
  size_t cap; /* subprocess: a longer value gives -EMSGSIZE; 8 MiB by default */
} curfew_timeout_opts;

/* Makes a policy that gives each use `budget`, and enforces it with a strategy. With CURFEW_FOREVER
 * it enforces only the limits outside it, such as the call's. `opts` may be NULL.
 *
 * Returns 0, -ENOENT for an unknown strategy, -ELOOP past CURFEW_POLICY_DEPTH_MAX, or -ENOMEM. */
CURFEW_API int curfew_policy_timeout(curfew_duration budget, const curfew_timeout_opts *opts,
                                     curfew_policy **out);

/* Adds a reference, which needs a curfew_policy_free of its own. Returns `policy`. */
CURFEW_API curfew_policy *curfew_policy_retain(const curfew_policy *policy);

/* Drops a reference; keep one until your calls with the policy have returned. Policies around it,
 * abandoned work and the process-wide default have their own. NULL is allowed. */
CURFEW_API void curfew_policy_free(curfew_policy *policy);

/* Sets the policy for calls that give none; those under way keep the old one. NULL restores the
 * first default: cooperative, with no limit but the call's. */
CURFEW_API void curfew_policy_set_default(const curfew_policy *policy);

/* What a strategy of your own wraps. It is valid until the strategy returns. */
typedef struct curfew_work curfew_work;

/* Called inside the scope whose limit it is to enforce: see curfew_current and curfew_observe. It
 * calls curfew_proceed and returns what that did, or else returns a negative code of its own. In a
 * stopped scope, -ETIMEDOUT and -ECANCELED make the call a timeout or a cancel. */
typedef int (*curfew_strategy_fn)(void *context, curfew_work *work);

/* Runs the work on the calling thread, under that thread's scopes. Returns what curfew_call would,
 * or -EALREADY the second time. */
CURFEW_API int curfew_proceed(curfew_work *work);

/* Adds a strategy, for good. The name is copied, and has 1 to 31 bytes.
 * Returns 0, -EEXIST if it is taken, or -ENOMEM. */
CURFEW_API int curfew_strategy_register(const char *name, curfew_strategy_fn fn, void *context);

/* What instrumented code calls when its scope may have stopped; not for direct use. */
CURFEW_API void curfew_auto_check_point(void);

CURFEW_END_DECLS

#endif
