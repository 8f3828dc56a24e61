#include "policy/fixtures.h"
#include "support/threads.h"

#include <math.h>

#define DISPOSING CALL_OPTS(.dispose = dispose_value, .release = count_release)

static atomic_int losers_verdict;

static int slow_first(void *arg, curfew_attempt *attempt) {
  (void)arg;
  attempt->value = make_value((int)attempt->number);
  if (attempt->number == 1) {
    wait_at_gate();
    losers_verdict = curfew_check();
  }
  return 0;
}

TEST(a_hedge_wins_and_the_loser_is_cancelled_and_disposed_of) {
  const curfew_sink sink = curfew_sink_collector(NULL);
  curfew_result result = EMPTY_RESULT;
  const int64_t start = curfew_now().ns;
  assert_int_equal(curfew_call(HEDGED(.delay = SHORT), AMPLE, slow_first, NULL, DISPOSING, &result),
                   0);
  assert_virtually_took(start, SHORT);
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
  assert_true(result.attempts == 4 && result.elapsed == 3 * SHORT);
  policy = HEDGED(.delay = CURFEW_FOREVER, .attempts = 4, .retryable = only_the_first);
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_number, NULL, NULL, &result), -2);
  assert_int_equal(result.attempts, 2);
}

TEST(a_stop_reaches_every_attempt) {
  const curfew_policy *policy = HEDGED(.delay = -1, .attempts = 3);
  assert_virtually_times_out(ROOMY, curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, NULL));
  assert_int_equal(runs, 3);
  assert_timed_cancel_ends(curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, NULL));
  assert_eventually(abandoned_counts().running == 0);
  assert_virtually_times_out(SHORT,
                             curfew_call(policy, AMPLE, stick_at_gate, NULL, DISPOSING, NULL));
  open_gate();
  assert_eventually(released == 1);
}

static int make_slow_calls(void *policy) {
  int attempts = 0;
  for (int i = 0; i < 100; i++) {
    const curfew_result result = call(policy, AMPLE, take, CURFEW_MS(5));
    attempts += result.outcome == CURFEW_OUTCOME_OK ? result.attempts : 10000;
  }
  return attempts;
}

TEST(uniformly_slow_calls_stay_within_the_extra_load) {
  curfew_policy *policy = HEDGED(.delay = CURFEW_US(200), .extra_load = 0.1, .burst = 10);
  curfew_task callers[10];
  int counts[10];
  for (size_t i = 0; i < COUNT_OF(callers); i++) {
    callers[i] = (curfew_task){make_slow_calls, policy};
  }
  assert_int_equal(curfew_parallel(callers, COUNT_OF(callers), NULL, counts, NULL), 0);
  int attempts = 0;
  for (size_t i = 0; i < COUNT_OF(counts); i++) {
    attempts += counts[i];
  }
  assert_in_range(attempts, 1100, 1110);
  assert_int_equal(runs, attempts);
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

static int be_quick_on_attempt(void *which, curfew_attempt *attempt) {
  return curfew_sleep(attempt->number == (intptr_t)which ? CURFEW_SEC(1) : CURFEW_SEC(3600));
}

TEST(hedges_are_spaced_by_the_delay) {
  const curfew_result result =
      call(HEDGED(.delay = CURFEW_SEC(10), .attempts = 5), CURFEW_FOREVER, be_quick_on_attempt, 3);
  assert_true(result.outcome == CURFEW_OUTCOME_OK && result.attempts == 3);
  assert_int_equal(result.elapsed, CURFEW_SEC(21));
}

TEST(the_hedging_delay_is_learned) {
  const curfew_policy *policy = HEDGED(.delay = CURFEW_FOREVER, .quantile = 0.9);
  for (int i = 1; i <= 20; i++) {
    assert_int_equal(call(policy, CURFEW_FOREVER, take, CURFEW_SEC(i)).attempts, 1);
  }
  const curfew_result result = call(policy, CURFEW_FOREVER, be_quick_on_attempt, 2);
  assert_in_range(result.elapsed - CURFEW_SEC(1), CURFEW_SEC(19), CURFEW_SEC(19) * 33 / 32);
}

static int ask_for_a_pause_second_time(void *arg, curfew_attempt *attempt) {
  attempt->retry_after = attempt->number == 2 ? ROOMY : 0;
  return fail_with_eio(arg, attempt);
}

TEST(a_retry_outside_obeys_the_wish_of_any_attempt) {
  const curfew_policy *policy =
      RETRY(.attempts = 2, .delay = -1, .inner = HEDGED(.delay = AMPLE / 2));
  const curfew_result result = call(policy, AMPLE, ask_for_a_pause_second_time, 0);
  assert_true(result.attempts == 4 && result.elapsed == ROOMY);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      FROZEN_TEST(a_hedge_wins_and_the_loser_is_cancelled_and_disposed_of),
      FROZEN_TEST(a_quick_success_starts_no_hedge),
      FROZEN_TEST(a_retryable_failure_brings_the_next_attempt_at_once),
      FROZEN_TEST(a_stop_reaches_every_attempt),
      FROZEN_TEST(uniformly_slow_calls_stay_within_the_extra_load),
      POLICY_TEST(a_hedge_needs_idempotent_work_and_sensible_numbers),
      FROZEN_TEST(hedges_are_spaced_by_the_delay),
      FROZEN_TEST(the_hedging_delay_is_learned),
      FROZEN_TEST(a_retry_outside_obeys_the_wish_of_any_attempt),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
