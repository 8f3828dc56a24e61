#include "policy/fixtures.h"
#include "policy/legacy.h"
#include "support/threads.h"

static int loop(void *count, curfew_attempt *attempt) {
  (void)attempt;
  unsigned long turns = 0;
  legacy_loop(&turns, (uintptr_t)count);
  return (int)turns;
}

#define ENDLESS AS_RESULT(-1)

TEST(an_unedited_loop_ends_at_the_deadline_or_a_cancel) {
  const curfew_policy *policy = STRATEGY(CURFEW_AUTO_CHECK);
  assert_int_equal(curfew_call(policy, AMPLE, loop, AS_RESULT(1000), NULL, NULL), 1000);
  const int64_t start = clock_ns();
  assert_int_equal(curfew_call(policy, SHORT, loop, ENDLESS, NULL, NULL), -ETIMEDOUT);
  assert_took(start, SHORT);
  assert_times_out(SHORT, curfew_call(policy, AMPLE, loop, ENDLESS, NULL, NULL));
  assert_cancel_ends(curfew_call(policy, AMPLE, loop, ENDLESS, NULL, NULL));
}

TEST(under_no_such_policy_the_code_is_never_left) {
  CURFEW_SCOPE(scope, 0, NULL);
  assert_int_equal(curfew_check(), -ETIMEDOUT);
  assert_int_equal(loop(AS_RESULT(1000), NULL), 1000);
}

static void slow_step(void) {
  plain_sleep(ROOMY + SHORT);
  ++runs;
}

static void shielded_step(void) {
  CURFEW_SCOPE(shield, AMPLE, SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD));
  plain_sleep(ROOMY + SHORT);
  CURFEW_SCOPE(inner, 0, NULL);
  runs += loop(AS_RESULT(1000), NULL) == 1000;
}

static void nested_step(void) {
  runs += curfew_call(STRATEGY(CURFEW_AUTO_CHECK), AMPLE, loop, ENDLESS, NULL, NULL) == -ETIMEDOUT;
}

static int loop_around(void *step, curfew_attempt *attempt) {
  (void)attempt;
  legacy_loop_around(*(void (**)(void))step);
  return 0;
}

TEST(plain_code_a_shield_and_a_nested_call_all_finish_first) {
  void (*steps[])(void) = {slow_step, shielded_step, nested_step};
  for (size_t i = 0; i < COUNT_OF(steps); i++) {
    runs = 0;
    assert_int_equal(
        curfew_call(STRATEGY(CURFEW_AUTO_CHECK), ROOMY, loop_around, &steps[i], NULL, NULL),
        -ETIMEDOUT);
    assert_true(runs >= 1);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(an_unedited_loop_ends_at_the_deadline_or_a_cancel),
      POLICY_TEST(under_no_such_policy_the_code_is_never_left),
      POLICY_TEST(plain_code_a_shield_and_a_nested_call_all_finish_first),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
