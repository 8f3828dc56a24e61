/* What a policy does when its threads are taken, and with the work that has taken them. */
#include "policy/fixtures.h"

#include <string.h>

static curfew_policy *two_phase(uint64_t threads) {
  curfew_policy *policy = NULL;
  const curfew_two_phase_opts *opts =
      CURFEW_OPTS(curfew_two_phase_opts, .hard = timeout_policy(AMPLE, NULL),
                  .flags = CURFEW_POLICY_IDEMPOTENT, .threads = threads);
  assert_int_equal(curfew_policy_two_phase(ROOMY, opts, &policy), 0);
  return keep(policy);
}

static void jam(const curfew_policy *policy, int threads) {
  for (int i = 0; i < threads; i++) {
    assert_int_equal(call(policy, SHORT, stick_at_gate, 0).attempts, 1);
  }
  const curfew_result result = call(policy, SHORT, stick_at_gate, 0);
  assert_true(result.outcome == CURFEW_OUTCOME_TIMEOUT && result.elapsed == SHORT);
  assert_true(result.attempts == 0 && result.flags == 0);
  assert_int_equal(result.refusal, CURFEW_REFUSAL_NO_THREAD);
  assert_non_null(strstr(result.why, "not started"));
}

TEST(a_stuck_dependency_takes_no_threads_from_another_policy) {
  jam(STRATEGY(CURFEW_WALK_AWAY), CURFEW_WALK_AWAY_THREADS);
  jam(HEDGED(.delay = AMPLE), CURFEW_COMPOSER_THREADS);
  const curfew_policy *others[] = {STRATEGY(CURFEW_WALK_AWAY), HEDGED(.delay = AMPLE),
                                   two_phase(0)};
  for (size_t i = 0; i < COUNT_OF(others); i++) {
    const curfew_result result = call(others[i], SHORT, take, 0);
    assert_true(result.code == 0 && result.attempts == 1 && result.refusal == CURFEW_REFUSAL_NONE);
  }
}

static int take_unaware(void *duration, curfew_attempt *attempt) {
  (void)attempt;
  sleep_unaware((intptr_t)duration);
  return 0;
}

TEST(a_call_gets_its_thread_when_abandoned_work_ends) {
  const curfew_policy *policy =
      timeout_policy(AMPLE, TIMEOUT_OPTS(.strategy = CURFEW_WALK_AWAY, .threads = 1));
  call(policy, SHORT, take_unaware, CURFEW_SEC(1));
  const curfew_result result = call(policy, AMPLE, take, 0);
  assert_true(result.outcome == CURFEW_OUTCOME_OK && result.elapsed == CURFEW_SEC(1) - SHORT);
}

TEST(a_hedge_with_no_thread_is_dropped_and_a_soft_phase_passed_over) {
  const curfew_result hedged = call(HEDGED(.delay = SHORT, .threads = 1), AMPLE, take, ROOMY);
  assert_true(hedged.code == 0 && hedged.attempts == 1 && hedged.elapsed == ROOMY);
  const curfew_policy *phases = two_phase(1);
  jam(phases, 1);
  const curfew_result hard = call(phases, AMPLE, take, 0);
  assert_true(hard.code == 0 && hard.attempts == 1 && hard.elapsed == ROOMY && hard.refusal == 0);
}

static atomic_int watched;

static void take_late_value(void *arg, const curfew_result *result) {
  (void)arg;
  watched += released == 0 && result->code == 7 ? take_value(result->value) : -1;
}

static int stick_at_first(void *arg, curfew_attempt *attempt) {
  return attempt->number < 3 ? stick_at_gate(arg, attempt) : 0;
}

TEST(the_calls_watcher_gets_every_attempt_that_is_left_behind) {
  const curfew_policy *policies[] = {
      HEDGED(.attempts = 3, .delay = SHORT),
      RETRY(.delay = -1,
            .inner = timeout_policy(SHORT, TIMEOUT_OPTS(.strategy = CURFEW_WALK_AWAY)))};
  const curfew_call_opts *opts = CALL_OPTS(.watcher = take_late_value, .dispose = dispose_value);
  for (size_t i = 0; i < COUNT_OF(policies); i++) {
    assert_int_equal(curfew_call(policies[i], AMPLE, stick_at_first, NULL, opts, NULL), 0);
  }
  assert_timed_cancel_ends(curfew_call(policies[1], AMPLE, stick_at_gate, NULL, opts, NULL));
  open_gate();
  assert_eventually(watched == 5 * 42);
  assert_int_equal(disposed, 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      FROZEN_TEST(a_stuck_dependency_takes_no_threads_from_another_policy),
      FROZEN_TEST(a_call_gets_its_thread_when_abandoned_work_ends),
      FROZEN_TEST(a_hedge_with_no_thread_is_dropped_and_a_soft_phase_passed_over),
      FROZEN_TEST(the_calls_watcher_gets_every_attempt_that_is_left_behind),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
