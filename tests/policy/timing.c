/* Exact times, on the virtual clock. */
#include "policy/fixtures.h"

#include <curfew/group.h>

#define BY_VALUE CALL_OPTS(.flags = CURFEW_CALL_STATIC_ARG)

static int freeze(void **state) {
  (void)state;
  return curfew_clock_freeze(
      CURFEW_OPTS(curfew_clock_opts, .flags = CURFEW_CLOCK_AUTO, .watchdog = AMPLE));
}

static int thaw(void **state) {
  curfew_clock_step_out();
  reset_fixtures(state);
  return curfew_clock_thaw();
}

static int take(void *duration, curfew_attempt *attempt) {
  (void)attempt;
  return curfew_sleep((intptr_t)duration);
}

static curfew_result call(const curfew_policy *policy, curfew_duration budget, curfew_work_fn fn,
                          curfew_duration arg) {
  curfew_result result = EMPTY_RESULT;
  curfew_call(policy, budget, fn, (void *)(intptr_t)arg, BY_VALUE, &result);
  return result;
}

TEST(a_back_off_that_cannot_end_in_time_is_not_begun) {
  curfew_result result = call(RETRY(.delay = CURFEW_SEC(1)), CURFEW_MS(100), fail_with_eio, 0);
  assert_true(result.outcome == CURFEW_OUTCOME_ERROR && result.code == -EIO);
  assert_int_equal(result.elapsed, 0);
  const curfew_policy *doubling =
      RETRY(.delay = CURFEW_SEC(1), .backoff = CURFEW_BACKOFF_EXPONENTIAL, .attempts = 100);
  result = call(doubling, CURFEW_SEC(15), fail_with_eio, 0);
  assert_true(result.code == -EIO && result.attempts == 4);
  assert_int_equal(result.elapsed, CURFEW_SEC(1 + 2 + 4));
}

TEST(the_adaptive_limit_rises_after_timeouts_and_comes_back_down) {
  curfew_policy *policy = NULL;
  assert_int_equal(curfew_policy_adaptive(NULL, &policy), 0);
  keep(policy);
  assert_int_equal(curfew_adaptive_budget(policy, NULL), CURFEW_SEC(30));
  for (int i = 0; i < 300; i++) {
    call(policy, CURFEW_FOREVER, take, CURFEW_MS(10));
  }
  assert_in_range(curfew_adaptive_budget(policy, NULL), CURFEW_MS(45) - 100, CURFEW_MS(45));
  int timeouts = 0;
  while (timeouts < 20 && call(policy, CURFEW_FOREVER, take, CURFEW_MS(200)).code != 0) {
    timeouts++;
  }
  assert_int_equal(timeouts, 3); /* at 45, 76.5 and 130 ms */
  for (int i = 0; i < 100; i++) {
    assert_int_equal(call(policy, CURFEW_FOREVER, take, CURFEW_MS(200)).code, 0);
  }
  for (int i = 0; i < 200; i++) {
    call(policy, CURFEW_FOREVER, take, CURFEW_MS(10));
  }
  assert_in_range(curfew_adaptive_budget(policy, NULL), CURFEW_MS(44), CURFEW_MS(46));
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

static int ignore_the_limit(void *duration, curfew_attempt *attempt) {
  CURFEW_SCOPE(shield, CURFEW_FOREVER, SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD));
  return take(duration, attempt);
}

TEST(two_phases_take_the_soft_budget_the_grace_and_the_hard_budget) {
  curfew_policy *policy = NULL;
  assert_int_equal(
      curfew_policy_two_phase(CURFEW_SEC(5),
                              CURFEW_OPTS(curfew_two_phase_opts, .flags = CURFEW_POLICY_IDEMPOTENT,
                                          .hard = STRATEGY(CURFEW_WALK_AWAY)),
                              &policy),
      0);
  const curfew_result result = call(keep(policy), CURFEW_FOREVER, ignore_the_limit, CURFEW_SEC(60));
  assert_int_equal(result.outcome, CURFEW_OUTCOME_HARD_TIMEOUT);
  assert_int_equal(result.elapsed, CURFEW_MS(5000 + 500 + 1000));
  assert_int_equal(abandoned_counts().running, 2);
  assert_int_equal(curfew_sleep(CURFEW_SEC(60)), 0);
  assert_int_equal(abandoned_counts().running, 0);
}

static int sleep_an_hour(void *arg) {
  (void)arg;
  return curfew_sleep(CURFEW_SEC(3600));
}

TEST(a_limited_group_runs_in_waves) {
  curfew_task tasks[10];
  for (size_t i = 0; i < COUNT_OF(tasks); i++) {
    tasks[i] = (curfew_task){sleep_an_hour, NULL};
  }
  const curfew_deadline start = curfew_now();
  assert_int_equal(
      curfew_parallel(tasks, 10, CURFEW_OPTS(curfew_group_opts, .limit = 4), NULL, NULL), 0);
  assert_int_equal(curfew_now().ns - start.ns, 3 * CURFEW_SEC(3600));
}

static int check_after_a_real_while(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  plain_sleep(SHORT);
  return curfew_check();
}

TEST(real_time_does_not_end_a_subprocess_under_a_frozen_clock) {
  assert_int_equal(curfew_clock_thaw(), 0);
  assert_int_equal(curfew_clock_freeze(NULL), 0);
  const curfew_result result =
      call(STRATEGY(CURFEW_SUBPROCESS), CURFEW_MS(1), check_after_a_real_while, 0);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_OK);
}

int main(void) {
#define FROZEN(name) cmocka_unit_test_setup_teardown(name, freeze, thaw)
  const struct CMUnitTest tests[] = {
      FROZEN(a_back_off_that_cannot_end_in_time_is_not_begun),
      FROZEN(the_adaptive_limit_rises_after_timeouts_and_comes_back_down),
      FROZEN(hedges_are_spaced_by_the_delay),
      FROZEN(the_hedging_delay_is_learned),
      FROZEN(two_phases_take_the_soft_budget_the_grace_and_the_hard_budget),
      FROZEN(a_limited_group_runs_in_waves),
      FROZEN(real_time_does_not_end_a_subprocess_under_a_frozen_clock),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
