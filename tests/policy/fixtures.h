/* Policies, work and counters that the policy tests share. */
#pragma once

#include "support/frozen.h"

#include <curfew/composer.h>
#include <stdatomic.h>

#define CALL_OPTS(...) CURFEW_OPTS(curfew_call_opts, __VA_ARGS__)
#define TIMEOUT_OPTS(...) CURFEW_OPTS(curfew_timeout_opts, __VA_ARGS__)
#define EMPTY_RESULT ((curfew_result){.size = sizeof(curfew_result)})
#define SHORT CURFEW_MS(20)
/* In real time, long enough for the function to have started, even on a loaded machine. */
#define ROOMY CURFEW_MS(250)

/* These make policies that reset_fixtures frees. */
curfew_policy *keep(curfew_policy *policy);
curfew_policy *timeout_policy(curfew_duration budget, const curfew_timeout_opts *opts);
curfew_policy *retry_policy(curfew_retry_opts opts);
curfew_policy *hedged_policy(curfew_hedge_opts opts);
curfew_policy *breaker_policy(curfew_breaker_opts opts);
curfew_policy *bulkhead_policy(uint32_t places, curfew_bulkhead_opts opts);
#define STRATEGY(name) timeout_policy(CURFEW_FOREVER, TIMEOUT_OPTS(.strategy = (name)))
#define RETRY(...) retry_policy((curfew_retry_opts){__VA_ARGS__})
#define HEDGED(...) hedged_policy((curfew_hedge_opts){__VA_ARGS__})
#define BREAKER(...) breaker_policy((curfew_breaker_opts){__VA_ARGS__})
#define BULKHEAD(places, ...) bulkhead_policy(places, (curfew_bulkhead_opts){__VA_ARGS__})

extern atomic_int runs, made, disposed, released;

/* Values from malloc, so that a sanitizer sees any that is lost or disposed of twice. */
void *make_value(int number);
int take_value(void *value);
void dispose_value(void *value);
void count_release(void *arg);

/* Waits that ignore the scope. On the real clock, the library knows nothing about them. */
void sleep_unaware(curfew_duration duration);
void wait_at_gate(void);
void open_gate(void);

int succeed(void *arg, curfew_attempt *attempt);         /* returns 7, with the value 42 */
int fail_with_eio(void *arg, curfew_attempt *attempt);   /* returns -EIO */
int sleep_for_good(void *arg, curfew_attempt *attempt);  /* in the library */
int stick_at_gate(void *arg, curfew_attempt *attempt);   /* and then succeeds */
int finish_late(void *arg, curfew_attempt *attempt);     /* succeeds after the deadline, unaware */
int take(void *duration, curfew_attempt *attempt);       /* sleeps in the library */
int fail_after(void *duration, curfew_attempt *attempt); /* the same, and returns -EIO */

/* Makes a call whose argument is a number. */
curfew_result call(const curfew_policy *policy, curfew_duration budget, curfew_work_fn fn,
                   int64_t arg);

/* A call that is made on another thread, by a task of `nursery`. */
struct errand {
  const curfew_policy *policy;
  curfew_duration budget;
  curfew_work_fn fn;
  int64_t arg;
  curfew_result result;
};
/* On the virtual clock: returns a nanosecond later, when the call has blocked or ended. */
void send_errand(curfew_nursery *nursery, struct errand *errand);
curfew_nursery *new_nursery(void);

curfew_abandoned_counts abandoned_counts(void);

/* Takes a collector's events up to the next of that kind. */
curfew_event next_event(curfew_sink collector, int kind);

/* A teardown: lets abandoned work end, and fails if a value or scope has been lost. */
int reset_fixtures(void **state);
#define POLICY_TEST(name) cmocka_unit_test_teardown(name, reset_fixtures)

/* For a test whose logic doesn't involve the kernel: it runs on the automatic virtual clock. */
int freeze_fixtures(void **state);
int thaw_fixtures(void **state);
#define FROZEN_TEST(name) cmocka_unit_test_setup_teardown(name, freeze_fixtures, thaw_fixtures)

/* Opens a scope that a timer cancels after SHORT. */
curfew_token enter_doomed_scope(void);

#define assert_stopped_(entering, after, code, work)                                               \
  do {                                                                                             \
    const int64_t start_ = curfew_now().ns;                                                        \
    const curfew_token scope_ = (entering);                                                        \
    const int result_ = (work);                                                                    \
    assert_int_equal(curfew_leave(scope_, NULL), code);                                            \
    assert_int_equal(result_, code);                                                               \
    assert_virtually_took(start_, after);                                                          \
  } while (0)

/* On that clock, `work` blocks exactly until its scope expires, or is cancelled. */
#define assert_virtually_times_out(limit, work)                                                    \
  assert_stopped_(curfew_enter(limit, NULL), limit, -ETIMEDOUT, work)
#define assert_timed_cancel_ends(work)                                                             \
  assert_stopped_(enter_doomed_scope(), SHORT, -ECANCELED, work)
