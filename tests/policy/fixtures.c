#include "policy/fixtures.h"

#include <stdlib.h>

atomic_int runs, made, disposed, released;
static atomic_int taken;
static atomic_bool gate_is_open;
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

void wait_at_gate(void) {
  while (!gate_is_open) {
    plain_sleep(CURFEW_MS(1));
  }
}

void open_gate(void) { gate_is_open = true; }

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
  plain_sleep(curfew_remaining(curfew_current_deadline()) + CURFEW_MS(1));
  return succeed(arg, attempt);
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
