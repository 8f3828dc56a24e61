#include "policy/fixtures.h"

#define DISPOSING CALL_OPTS(.dispose = dispose_value)

static curfew_policy *two_phase(curfew_duration soft, curfew_duration grace, curfew_duration hard) {
  curfew_policy *policy = NULL;
  assert_int_equal(
      curfew_policy_two_phase(soft,
                              CURFEW_OPTS(curfew_two_phase_opts, .flags = CURFEW_POLICY_IDEMPOTENT,
                                          .hard = STRATEGY(CURFEW_WALK_AWAY), .grace = grace,
                                          .hard_budget = hard),
                              &policy),
      0);
  return keep(policy);
}

TEST(a_value_or_an_error_needs_no_second_phase) {
  const curfew_policy *policy = two_phase(ROOMY, AMPLE, AMPLE);
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_eio, NULL, NULL, &result), -EIO);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_ERROR);
  assert_int_equal(curfew_call(policy, AMPLE, finish_late, NULL, NULL, &result), 7);
  assert_int_equal(result.flags, CURFEW_RESULT_LATE);
  assert_int_equal(take_value(result.value), 42);
  assert_int_equal(runs, 2);
}

TEST(work_that_stops_when_told_is_a_soft_timeout) {
  curfew_result result = EMPTY_RESULT;
  const int64_t start = curfew_now().ns;
  assert_int_equal(
      curfew_call(two_phase(ROOMY, AMPLE, AMPLE), AMPLE, sleep_for_good, NULL, NULL, &result),
      -ETIMEDOUT);
  assert_virtually_took(start, ROOMY);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_SOFT_TIMEOUT);
  assert_int_equal(result.flags, 0);
  assert_int_equal(result.budget, ROOMY);
  assert_int_equal(result.attempts, 1);
}

static int stick_the_first_time(void *arg, curfew_attempt *attempt) {
  if (attempt->number == 1) {
    return stick_at_gate(arg, attempt);
  }
  return curfew_remaining(curfew_current_deadline()) == AMPLE ? 2 : -EIO;
}

TEST(the_hard_phase_has_a_budget_of_its_own) {
  curfew_result result = EMPTY_RESULT;
  const int64_t start = curfew_now().ns;
  assert_int_equal(curfew_call(two_phase(ROOMY, SHORT, AMPLE), CURFEW_FOREVER, stick_the_first_time,
                               NULL, DISPOSING, &result),
                   2);
  assert_virtually_took(start, ROOMY + SHORT);
  assert_int_equal(result.attempts, 2);
  assert_int_equal(result.flags, CURFEW_RESULT_ABANDONED);
}

TEST(the_worst_case_is_the_sum_and_a_hard_timeout) {
  const curfew_sink sink = curfew_sink_collector(NULL);
  curfew_result result = EMPTY_RESULT;
  const int64_t start = curfew_now().ns;
  assert_int_equal(curfew_call(two_phase(ROOMY, SHORT, 2 * SHORT), AMPLE, stick_at_gate, NULL,
                               DISPOSING, &result),
                   -ETIMEDOUT);
  assert_virtually_took(start, ROOMY + 3 * SHORT);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_HARD_TIMEOUT);
  assert_int_equal(result.budget, 2 * SHORT);
  assert_int_equal(next_event(sink, CURFEW_EVENT_COMPOSER).outcome, CURFEW_OUTCOME_HARD_TIMEOUT);
  curfew_sink_remove(sink, 0);
}

TEST(an_outer_scope_bounds_every_phase) {
  const curfew_policy *policies[] = {two_phase(AMPLE, AMPLE, AMPLE), two_phase(ROOMY, AMPLE, AMPLE),
                                     two_phase(ROOMY, -1, AMPLE)};
  for (size_t i = 0; i < COUNT_OF(policies); i++) {
    curfew_result result = EMPTY_RESULT;
    assert_virtually_times_out(ROOMY + ROOMY / 2, curfew_call(policies[i], AMPLE, stick_at_gate,
                                                              NULL, DISPOSING, &result));
    assert_int_equal(result.outcome, CURFEW_OUTCOME_TIMEOUT);
  }
  assert_timed_cancel_ends(curfew_call(policies[0], AMPLE, sleep_for_good, NULL, NULL, NULL));
}

TEST(two_phases_need_idempotent_work_and_a_hard_policy) {
  curfew_policy *policy = NULL;
  assert_int_equal(
      curfew_policy_two_phase(
          SHORT, CURFEW_OPTS(curfew_two_phase_opts, .hard = STRATEGY(CURFEW_SUBPROCESS)), &policy),
      -EINVAL);
  assert_int_equal(
      curfew_policy_two_phase(
          SHORT, CURFEW_OPTS(curfew_two_phase_opts, .flags = CURFEW_POLICY_IDEMPOTENT), &policy),
      -EINVAL);
}

TEST(by_default_the_grace_is_half_a_second_and_the_hard_budget_one) {
  const curfew_result result = call(two_phase(CURFEW_SEC(5), 0, 0), AMPLE, stick_at_gate, 0);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_HARD_TIMEOUT);
  assert_int_equal(result.elapsed, CURFEW_MS(5000 + 500 + 1000));
  assert_int_equal(abandoned_counts().running, 2);
}

TEST(in_a_strict_call_a_value_in_the_grace_is_a_soft_timeout) {
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_call(two_phase(SHORT, AMPLE, AMPLE), AMPLE, finish_late, NULL,
                               CALL_OPTS(.flags = CURFEW_CALL_STRICT, .dispose = dispose_value),
                               &result),
                   -ETIMEDOUT);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_SOFT_TIMEOUT);
  assert_int_equal(disposed, 1);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      FROZEN_TEST(a_value_or_an_error_needs_no_second_phase),
      FROZEN_TEST(work_that_stops_when_told_is_a_soft_timeout),
      FROZEN_TEST(the_hard_phase_has_a_budget_of_its_own),
      FROZEN_TEST(the_worst_case_is_the_sum_and_a_hard_timeout),
      FROZEN_TEST(an_outer_scope_bounds_every_phase),
      POLICY_TEST(two_phases_need_idempotent_work_and_a_hard_policy),
      FROZEN_TEST(by_default_the_grace_is_half_a_second_and_the_hard_budget_one),
      FROZEN_TEST(in_a_strict_call_a_value_in_the_grace_is_a_soft_timeout),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
