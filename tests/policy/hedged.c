#include "policy/fixtures.h"
#include "support/threads.h"

#include <math.h>

#define DISPOSING CALL_OPTS(.dispose = dispose_value, .release = count_release)

static atomic_int losers_verdict;

static int slow_first(void *arg, curfew_attempt *attempt) {
  (void)arg;
  attempt->value = make_value((int)attempt->number);
  if (attempt->number == 1) {
    ++runs;
    wait_at_gate();
    losers_verdict = curfew_check();
  }
  while (runs == 0) {
    plain_sleep(CURFEW_MS(1));
  }
  return 0;
}

TEST(a_hedge_wins_and_the_loser_is_cancelled_and_disposed_of) {
  const curfew_sink sink = curfew_sink_collector(NULL);
  curfew_result result = EMPTY_RESULT;
  const int64_t start = clock_ns();
  assert_int_equal(curfew_call(HEDGED(.delay = SHORT), AMPLE, slow_first, NULL, DISPOSING, &result),
                   0);
  assert_took(start, SHORT);
  assert_int_equal(take_value(result.value), 2);
  assert_int_equal(result.attempts, 2);
  assert_int_equal(result.flags, CURFEW_RESULT_ABANDONED);
  const curfew_event winner = next_event(sink, CURFEW_EVENT_HEDGE);
  const curfew_event loser = next_event(sink, CURFEW_EVENT_HEDGE);
  const curfew_event whole = next_event(sink, CURFEW_EVENT_COMPOSER);
  curfew_sink_remove(sink, 0);
  assert_true(winner.attempt == 2 && winner.outcome == CURFEW_OUTCOME_OK);
  assert_true(loser.attempt == 1 && loser.outcome == CURFEW_OUTCOME_CANCELLED);
  assert_int_equal(winner.parent, whole.id);
  assert_int_equal(released, 0);
  open_gate();
  assert_eventually(released == 1);
  assert_int_equal(losers_verdict, -ECANCELED);
  assert_int_equal(disposed, 1);
}

TEST(a_quick_success_starts_no_hedge) {
  assert_int_equal(curfew_call(HEDGED(.delay = GENEROUS), AMPLE, succeed, NULL, DISPOSING, NULL),
                   7);
  assert_int_equal(runs, 1);
}

static int fail_with_number(void *wish, curfew_attempt *attempt) {
  attempt->retry_after = (intptr_t)wish;
  return -(int)attempt->number;
}

static int only_the_first(void *context, const curfew_result *failure) {
  (void)context;
  return failure->code == -1;
}

TEST(a_retryable_failure_brings_the_next_attempt_at_once) {
  curfew_result result = EMPTY_RESULT;
  const curfew_policy *policy = HEDGED(.delay = CURFEW_FOREVER, .attempts = 4);
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_number, NULL, NULL, &result), -1);
  assert_int_equal(result.attempts, 4);
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_number, AS_RESULT(-1), DISPOSING, &result),
                   -1);
  assert_int_equal(result.attempts, 1);
  assert_int_equal(
      curfew_call(policy, AMPLE, fail_with_number, AS_RESULT(SHORT), DISPOSING, &result), -1);
  assert_true(result.attempts == 4 && result.elapsed >= 3 * SHORT);
  policy = HEDGED(.delay = CURFEW_FOREVER, .attempts = 4, .retryable = only_the_first);
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_number, NULL, NULL, &result), -2);
  assert_int_equal(result.attempts, 2);
}

TEST(a_stop_reaches_every_attempt) {
  const curfew_policy *policy = HEDGED(.delay = -1, .attempts = 3);
  assert_times_out(ROOMY, curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, NULL));
  assert_int_equal(runs, 3);
  assert_cancel_ends(curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, NULL));
  assert_eventually(abandoned_counts().running == 0);
  assert_times_out(SHORT, curfew_call(policy, AMPLE, stick_at_gate, NULL, DISPOSING, NULL));
  open_gate();
  assert_eventually(released == 1);
}

static int take_a_while(void *duration, curfew_attempt *attempt) {
  (void)attempt;
  ++runs;
  return curfew_sleep((intptr_t)duration);
}

static void *make_slow_calls(void *policy) {
  int attempts = 0;
  for (int i = 0; i < 100; i++) {
    curfew_result result = EMPTY_RESULT;
    const int code = curfew_call(policy, AMPLE, take_a_while, AS_RESULT(CURFEW_MS(5)),
                                 CALL_OPTS(.flags = CURFEW_CALL_STATIC_ARG), &result);
    attempts += code == 0 ? result.attempts : 10000;
  }
  return AS_RESULT(attempts);
}

TEST(uniformly_slow_calls_stay_within_the_extra_load) {
  curfew_policy *policy = HEDGED(.delay = CURFEW_US(200), .extra_load = 0.1, .burst = 10);
  pthread_t callers[10];
  for (size_t i = 0; i < COUNT_OF(callers); i++) {
    callers[i] = start_thread(make_slow_calls, policy);
  }
  intptr_t attempts = 0;
  for (size_t i = 0; i < COUNT_OF(callers); i++) {
    attempts += join_thread(callers[i]);
  }
  assert_in_range(attempts, 1020, 1110);
  assert_in_range(runs, 1000, attempts);
}

TEST(a_hedge_needs_idempotent_work_and_sensible_numbers) {
#define OPTS(...) CURFEW_OPTS(curfew_hedge_opts, .flags = CURFEW_POLICY_IDEMPOTENT, __VA_ARGS__)
  const curfew_hedge_opts *bad[] = {NULL, OPTS(.attempts = CURFEW_HEDGE_ATTEMPTS_MAX + 1),
                                    OPTS(.quantile = 95), OPTS(.extra_load = NAN),
                                    OPTS(.burst = 0.5)};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    curfew_policy *policy = NULL;
    assert_int_equal(curfew_policy_hedged(bad[i], &policy), -EINVAL);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(a_hedge_wins_and_the_loser_is_cancelled_and_disposed_of),
      POLICY_TEST(a_quick_success_starts_no_hedge),
      POLICY_TEST(a_retryable_failure_brings_the_next_attempt_at_once),
      POLICY_TEST(a_stop_reaches_every_attempt),
      POLICY_TEST(uniformly_slow_calls_stay_within_the_extra_load),
      POLICY_TEST(a_hedge_needs_idempotent_work_and_sensible_numbers),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
