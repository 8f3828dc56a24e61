/* Policies that are built around other policies. The rules of <curfew/policy.h> apply.
 *
 * Each constructor returns 0, -ENOMEM, -ELOOP, or -EINVAL: for a value out of range, and if the
 * work may run twice but `flags` lacks CURFEW_POLICY_IDEMPOTENT. */
#ifndef CURFEW_COMPOSER_H
#define CURFEW_COMPOSER_H

#include <curfew/policy.h>

CURFEW_BEGIN_DECLS

/* Returns non-zero if an error, or a timeout of the inner policy, deserves another attempt. Without
 * one, all do. It is never asked about a success or a cancel, and only borrows failure->value. */
typedef int (*curfew_retryable_fn)(void *context, const curfew_result *failure);

/* The wait before retry n, from 1. */
enum {
  CURFEW_BACKOFF_CONSTANT = 0,   /* delay */
  CURFEW_BACKOFF_LINEAR = 1,     /* delay * n */
  CURFEW_BACKOFF_EXPONENTIAL = 2 /* delay * multiplier^(n - 1) */
};

typedef struct {
  size_t size;
  const curfew_policy *inner;
  uint64_t flags;            /* CURFEW_POLICY_IDEMPOTENT */
  int32_t attempts;          /* the most, counting the first: 4 by default */
  int32_t backoff;           /* CURFEW_BACKOFF_... */
  curfew_duration delay;     /* 2 s by default, none if negative */
  curfew_duration max_delay; /* no back-off is longer, jitter included; no cap by default */
  double multiplier;         /* at least 1; 2 by default */
  double jitter;             /* 0 to 1: each wait varies at random by up to this share either way */
  /* gRPC's throttle, off by default. A bucket starts with this many tokens, at most 1,000. A
   * retryable failure takes one, a success adds `throttle_ratio`, and retries are made only while
   * it is more than half full. */
  double throttle_tokens;
  double throttle_ratio; /* at least 0.001; 0.1 by default */
  curfew_retryable_fn retryable;
  void *context;
  void (*release)(void *context);
} curfew_retry_opts;

/* Tries again after a failure. If a wait can't end before the deadline, it isn't begun, and the
 * last failure is returned at once. curfew_result.retry_end says why it gave up. */
CURFEW_API int curfew_policy_retry(const curfew_retry_opts *opts, curfew_policy **out);

#define CURFEW_HEDGE_ATTEMPTS_MAX 16

typedef struct {
  size_t size;
  const curfew_policy *inner;
  uint64_t flags;   /* CURFEW_POLICY_IDEMPOTENT */
  int32_t attempts; /* the most, counting the first: 2 by default */
  uint32_t threads; /* for the attempts of all its calls: CURFEW_COMPOSER_THREADS by default */
  /* From one attempt to the next: 2 s by default, none if negative. With CURFEW_FOREVER, only a
   * failure brings the next. */
  curfew_duration delay;
  /* If set, between 0 and 1: after 20 calls, the delay is this quantile of the last 1,000. */
  double quantile;
  /* Each call earns this many extra attempts, 0.1 by default, and at most `burst` are saved up. */
  double extra_load;
  double burst; /* at least 1; 10 by default */
  curfew_retryable_fn retryable;
  void *context;
  void (*release)(void *context);
} curfew_hedge_opts;

/* Starts further attempts while the first is slow, and at once after a retryable failure. They run
 * on a pool. The first success, or failure that isn't retryable, is the result; the others are
 * cancelled and not waited for. If all fail, the result is the first attempt's. */
CURFEW_API int curfew_policy_hedged(const curfew_hedge_opts *opts, curfew_policy **out);

typedef struct {
  size_t size;
  const curfew_policy *soft;   /* cooperative by default */
  const curfew_policy *hard;   /* required */
  uint64_t flags;              /* CURFEW_POLICY_IDEMPOTENT */
  curfew_duration grace;       /* 500 ms by default, none if negative */
  curfew_duration hard_budget; /* 1 s by default */
  uint64_t threads;            /* for the soft phase: CURFEW_COMPOSER_THREADS by default */
} curfew_two_phase_opts;

/* Runs the work on a pool under `soft`, for `soft_budget`. If it stops when told to, that is
 * CURFEW_OUTCOME_SOFT_TIMEOUT. If it is still running after the grace it is abandoned, and run
 * again from the start under `hard`; if that runs out too, it is CURFEW_OUTCOME_HARD_TIMEOUT.
 *
 * The worst case is soft_budget + grace + hard_budget. The limits outside still apply. */
CURFEW_API int curfew_policy_two_phase(curfew_duration soft_budget,
                                       const curfew_two_phase_opts *opts, curfew_policy **out);

typedef struct {
  size_t size;
  const curfew_policy *inner;
  uint64_t flags;          /* CURFEW_POLICY_STRICT */
  double multiplier;       /* 1.5 by default */
  curfew_duration floor;   /* 25 ms by default */
  curfew_duration ceiling; /* 30 s by default */
  /* The built-in history, one for the policy: its estimate is the larger of a quantile of the
   * latest samples, and three times their moving average. */
  double quantile; /* between 0 and 1; 0.99 by default */
  double weight;   /* of a new sample in the average, at most 1; 0.2 by default */
  uint64_t window; /* 200 samples by default, at most 1,000,000 */
  /* A history store of your own: set both or neither. They are called before and after each use,
   * under the limits outside the policy. An estimate of zero or less means no history. */
  curfew_duration (*estimate)(void *context, const char *key);
  void (*record)(void *context, const char *key, curfew_duration sample);
  void *context;
  void (*release)(void *context);
  /* The built-in history has no estimate before this many samples: 20 by default, or the window if
   * that is less. A store of your own decides that for itself. */
  uint64_t min_samples;
} curfew_adaptive_opts;

/* Gives each use multiplier * estimate, kept between floor and ceiling; with no history, the
 * ceiling. Running out of that is a sample, so the limit grows. A cancel, or any other limit
 * running out, is not, and nor is an error that comes sooner than the estimate.
 * `opts` may be NULL. */
CURFEW_API int curfew_policy_adaptive(const curfew_adaptive_opts *opts, curfew_policy **out);

/* The budget that an adaptive policy would give now. `key` may be NULL.
 * Returns -EINVAL for another kind of policy. */
CURFEW_API curfew_duration curfew_adaptive_budget(const curfew_policy *policy, const char *key);

enum {
  CURFEW_BREAKER_CLOSED = 0,   /* calls go through, and are counted */
  CURFEW_BREAKER_OPEN = 1,     /* calls are refused */
  CURFEW_BREAKER_HALF_OPEN = 2 /* a few calls go through as probes, and the rest are refused */
};

typedef struct {
  size_t size;
  const curfew_policy *inner;
  /* It opens at a failure that brings the failures in the window, timeouts included, to this share
   * of its calls: 0.5 by default, at most 1, and never if negative, which needs `timeout_ratio`. */
  double failure_ratio;
  double timeout_ratio;     /* the same for timeouts alone; never by default */
  curfew_duration window;   /* 30 s by default; calls leave it a tenth at a time */
  curfew_duration open_for; /* from opening to the first probe: 5 s by default */
  uint32_t min_calls;       /* it stays closed with fewer in the window: 20 by default */
  uint32_t probes; /* this many successes close it, and one failure opens it; 1 by default */
  /* Returns non-zero if an error is the dependency's fault. Otherwise it counts as a success.
   * Without one, all are. It only borrows error->value. */
  int (*is_failure)(void *context, const curfew_result *error);
  /* Hears of the changes of state, one at a time and in order, on the thread of some use. */
  void (*on_change)(void *context, int from, int to);
  void *context;
  void (*release)(void *context);
} curfew_breaker_opts;

/* A circuit breaker: while too many uses fail, it refuses the next ones at once, with -EHOSTDOWN.
 * Work that outlasts any limit counts as a timeout, even if it succeeds late. A cancel isn't
 * counted, and nor is a use that never began, unless that was for want of a thread.
 * `opts` may be NULL. */
CURFEW_API int curfew_policy_breaker(const curfew_breaker_opts *opts, curfew_policy **out);

typedef struct {
  size_t size;
  int64_t state;     /* CURFEW_BREAKER_...; an open one becomes half open only when a call comes */
  uint64_t calls;    /* in the window, which is emptied when it closes */
  uint64_t failures; /* timeouts included */
  uint64_t timeouts;
  uint64_t refused;         /* since the policy was made */
  curfew_duration open_for; /* if it is open, the time until it lets a probe through; else 0 */
} curfew_breaker_counts;

/* Returns 0, or -EINVAL for another kind of policy. */
CURFEW_API int curfew_breaker_count(const curfew_policy *policy, curfew_breaker_counts *out);

typedef struct {
  size_t size;
  const curfew_policy *inner;
  uint64_t queue;           /* how many uses may wait for a place: none by default */
  curfew_duration max_wait; /* for a place; by default, until the scope stops */
} curfew_bulkhead_opts;

/* A bulkhead: at most `places` uses at a time, which is at least 1. Others wait in order of
 * arrival, under their scopes. One that finds the queue full, or waits for `max_wait`, is refused
 * with -EBUSY. `opts` may be NULL. */
CURFEW_API int curfew_policy_bulkhead(uint32_t places, const curfew_bulkhead_opts *opts,
                                      curfew_policy **out);

typedef struct {
  size_t size;
  uint64_t running;
  uint64_t queued;
  uint64_t refused; /* since the policy was made, those that were stopped in the queue included */
} curfew_bulkhead_counts;

/* Returns 0, or -EINVAL for another kind of policy. */
CURFEW_API int curfew_bulkhead_count(const curfew_policy *policy, curfew_bulkhead_counts *out);

CURFEW_END_DECLS

#endif
