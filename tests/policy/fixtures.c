#include "policy/fixtures.h"

#include <stdlib.h>

atomic_int runs, made, disposed, released;
static atomic_int taken;
static atomic_bool gate_is_open;
static _Atomic curfew_token frozen_gate; /* 0 on the real clock */
static curfew_policy *kept[128];
static size_t kept_count;

curfew_policy *keep(curfew_policy *policy) {
  assert_true(kept_count < COUNT_OF(kept));
  return kept[kept_count++] = policy;
}

curfew_policy *timeout_policy(curfew_duration budget, const curfew_timeout_opts *opts) {
  curfew_policy *policy = NULL;
  assert_int_equal(curfew_policy_timeout(budget, opts, &policy), 0);
  return keep(policy);
}

curfew_policy *retry_policy(curfew_retry_opts opts) {
  curfew_policy *policy = NULL;
  opts.size = sizeof opts;
  opts.flags = CURFEW_POLICY_IDEMPOTENT;
  assert_int_equal(curfew_policy_retry(&opts, &policy), 0);
  return keep(policy);
}

curfew_policy *hedged_policy(curfew_hedge_opts opts) {
  curfew_policy *policy = NULL;
  opts.size = sizeof opts;
  opts.flags = CURFEW_POLICY_IDEMPOTENT;
  assert_int_equal(curfew_policy_hedged(&opts, &policy), 0);
  return keep(policy);
}

curfew_policy *breaker_policy(curfew_breaker_opts opts) {
  curfew_policy *policy = NULL;
  opts.size = sizeof opts;
  assert_int_equal(curfew_policy_breaker(&opts, &policy), 0);
  return keep(policy);
}

curfew_policy *bulkhead_policy(uint32_t places, curfew_bulkhead_opts opts) {
  curfew_policy *policy = NULL;
  opts.size = sizeof opts;
  assert_int_equal(curfew_policy_bulkhead(places, &opts, &policy), 0);
  return keep(policy);
}

void *make_value(int number) {
  int *value = malloc(sizeof *value);
  *value = number;
  ++made;
  return value;
}

int take_value(void *value) {
  const int number = *(int *)value;
  free(value);
  ++taken;
  return number;
}

void dispose_value(void *value) {
  free(value);
  ++disposed;
}

void count_release(void *arg) {
  (void)arg;
  ++released;
}

void sleep_unaware(curfew_duration duration) {
  if (frozen_gate == 0) {
    plain_sleep(duration);
    return;
  }
  CURFEW_SCOPE(shield, CURFEW_FOREVER, SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD));
  curfew_sleep(duration);
}

void wait_at_gate(void) {
  if (frozen_gate != 0) {
    CURFEW_SCOPE(shield, CURFEW_FOREVER,
                 SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD, .parent = frozen_gate));
    curfew_sleep(CURFEW_FOREVER);
  }
  while (!gate_is_open) {
    plain_sleep(CURFEW_MS(1));
  }
}

void open_gate(void) {
  gate_is_open = true;
  if (frozen_gate != 0) {
    curfew_cancel(frozen_gate, CURFEW_REASON_EXPLICIT);
  }
}

int succeed(void *arg, curfew_attempt *attempt) {
  (void)arg;
  ++runs;
  attempt->value = make_value(42);
  attempt->length = sizeof(int);
  return 7;
}

int fail_with_eio(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  ++runs;
  return -EIO;
}

int sleep_for_good(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  ++runs;
  return curfew_sleep(AMPLE);
}

int stick_at_gate(void *arg, curfew_attempt *attempt) {
  const int code = succeed(arg, attempt);
  wait_at_gate();
  return code;
}

int finish_late(void *arg, curfew_attempt *attempt) {
  sleep_unaware(curfew_remaining(curfew_current_deadline()) + CURFEW_MS(1));
  return succeed(arg, attempt);
}

int take(void *duration, curfew_attempt *attempt) {
  (void)attempt;
  ++runs;
  return curfew_sleep((intptr_t)duration);
}

int fail_after(void *duration, curfew_attempt *attempt) {
  const int slept = take(duration, attempt);
  return slept != 0 ? slept : -EIO;
}

curfew_result call(const curfew_policy *policy, curfew_duration budget, curfew_work_fn fn,
                   int64_t arg) {
  curfew_result result = EMPTY_RESULT;
  curfew_call(policy, budget, fn, (void *)(intptr_t)arg,
              CALL_OPTS(.flags = CURFEW_CALL_STATIC_ARG, .dispose = dispose_value), &result);
  return result;
}

static int run_errand(void *given) {
  struct errand *errand = given;
  errand->result = call(errand->policy, errand->budget, errand->fn, errand->arg);
  return 0;
}

void send_errand(curfew_nursery *nursery, struct errand *errand) {
  assert_int_equal(curfew_nursery_start(nursery, run_errand, errand, NULL), 0);
  assert_int_equal(curfew_sleep(1), 0);
}

curfew_nursery *new_nursery(void) {
  curfew_nursery *nursery = NULL;
  assert_int_equal(curfew_nursery_open(NULL, &nursery), 0);
  return nursery;
}

curfew_abandoned_counts abandoned_counts(void) {
  curfew_abandoned_counts counts = {.size = sizeof counts};
  assert_int_equal(curfew_abandoned_count(&counts), 0);
  return counts;
}

curfew_event next_event(curfew_sink collector, int kind) {
  curfew_event event = {.size = sizeof event};
  do {
    assert_int_equal(curfew_sink_take(collector, &event), 1);
  } while (event.kind != kind);
  return event;
}

int reset_fixtures(void **state) {
  (void)state;
  open_gate();
  assert_eventually(abandoned_counts().running == 0 && made == taken + disposed);
  assert_int_equal(curfew_current(), 0);
  curfew_policy_set_default(NULL);
  while (kept_count != 0) {
    curfew_policy_free(kept[--kept_count]);
  }
  runs = made = taken = disposed = released = 0;
  gate_is_open = false;
  return 0;
}

int freeze_fixtures(void **state) {
  (void)state;
  frozen_gate = curfew_token_new(CURFEW_FOREVER, NULL);
  return curfew_clock_freeze(CLOCK_OPTS(.flags = CURFEW_CLOCK_AUTO, .watchdog = AMPLE));
}

int thaw_fixtures(void **state) {
  open_gate();
  curfew_clock_step_out();
  reset_fixtures(state);
  curfew_token_release(atomic_exchange(&frozen_gate, 0), NULL);
  return curfew_clock_thaw();
}

static void cancel_scope(void *scope) { curfew_cancel((intptr_t)scope, CURFEW_REASON_EXPLICIT); }

curfew_token enter_doomed_scope(void) {
  const curfew_token scope = curfew_enter(CURFEW_FOREVER, NULL);
  assert_true(curfew_timer_start(NULL, curfew_in(SHORT), cancel_scope, (void *)(intptr_t)scope) >
              0);
  return scope;
}
