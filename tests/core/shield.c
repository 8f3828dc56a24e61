#include "support/testing.h"
#include "support/threads.h"

#define SHIELD(...) SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD, __VA_ARGS__)

TEST(a_shield_hides_a_stopped_scope_until_it_is_left) {
  const curfew_token outer = curfew_enter(0, NULL);
  const curfew_token shield = curfew_enter(AMPLE, SHIELD());
  assert_int_equal(curfew_check(), 0);
  assert_int_equal(curfew_sleep(CURFEW_MS(2)), 0);
  assert_int_equal(curfew_leave(curfew_enter(AMPLE, NULL), NULL), 0);
  assert_int_equal(curfew_leave(shield, NULL), 0);
  assert_int_equal(curfew_check(), -ETIMEDOUT);
  assert_int_equal(curfew_leave(curfew_enter(AMPLE, NULL), NULL), -ETIMEDOUT);
  assert_int_equal(curfew_leave(outer, NULL), -ETIMEDOUT);
}

TEST(a_deadline_that_passes_behind_a_shield_is_noticed_after_it) {
  const curfew_token outer = curfew_enter(CURFEW_MS(5), NULL);
  const curfew_token shield = curfew_enter(CURFEW_FOREVER, SHIELD());
  assert_int_equal(curfew_sleep(CURFEW_MS(10)), 0);
  assert_int_equal(curfew_check(), 0);
  assert_int_equal(curfew_leave(shield, NULL), 0);
  assert_int_equal(curfew_check(), -ETIMEDOUT);
  curfew_leave(outer, NULL);
}

TEST(a_shield_has_a_limit_of_its_own) {
  const curfew_token outer = curfew_enter(AMPLE, NULL);
  curfew_cancel(outer, CURFEW_REASON_EXPLICIT);
  const int64_t start = clock_ns();
  const curfew_token shield = curfew_enter(CURFEW_MS(20), SHIELD(.grace = AMPLE));
  assert_int_equal(curfew_sleep(CURFEW_FOREVER), -ETIMEDOUT);
  assert_took(start, CURFEW_MS(20));
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(shield, &report), -ETIMEDOUT);
  assert_int_equal(report.token, shield);
  assert_int_equal(report.limit, CURFEW_LIMIT_TOTAL);
  assert_int_equal(curfew_leave(outer, NULL), -ECANCELED);
}

TEST(grace_counts_from_the_cancel_not_from_the_deadline_or_the_shield) {
  const curfew_duration week = CURFEW_SEC(7 * 86400);
  const curfew_token parent = curfew_enter(week, NULL);
  const curfew_token inner = curfew_enter(CURFEW_FOREVER, NULL);
  const int64_t before = clock_ns();
  assert_int_equal(curfew_cancel(parent, CURFEW_REASON_EXPLICIT), 0);
  const int64_t after = clock_ns();
  plain_sleep(CURFEW_MS(20));
  const curfew_token shield = curfew_enter(CURFEW_FOREVER, SHIELD(.grace = CURFEW_SEC(15)));
  assert_in_range(curfew_current_deadline().ns - CURFEW_SEC(15), before, after);
  assert_int_equal(curfew_leave(shield, NULL), 0);
  assert_int_equal(curfew_leave(inner, NULL), -ECANCELED);
  assert_int_equal(curfew_leave(parent, NULL), -ECANCELED);
}

TEST(a_cancel_during_the_shield_starts_its_grace) {
  const int64_t start = clock_ns();
  const curfew_token parent = curfew_enter(AMPLE, NULL);
  const curfew_token shield = curfew_enter(CURFEW_FOREVER, SHIELD(.grace = CURFEW_MS(50)));
  struct canceller *canceller = cancel_later(parent, CURFEW_MS(20));
  assert_int_equal(curfew_sleep(CURFEW_FOREVER), -ETIMEDOUT);
  assert_took(start, CURFEW_MS(70));
  assert_int_equal(join_canceller(canceller), 0);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(shield, &report), -ETIMEDOUT);
  assert_int_equal(report.limit, CURFEW_LIMIT_GRACE);
  assert_int_equal(report.budget, CURFEW_MS(50));
  assert_int_equal(curfew_leave(parent, NULL), -ECANCELED);
}

TEST(grace_follows_a_timeout_too) {
  const curfew_token parent = curfew_enter(AMPLE, NULL);
  const int64_t deadline = curfew_current_deadline().ns;
  const curfew_token shield = curfew_enter(CURFEW_FOREVER, SHIELD(.grace = CURFEW_SEC(15)));
  assert_int_equal(curfew_current_deadline().ns, deadline + CURFEW_SEC(15));
  curfew_leave(shield, NULL);
  curfew_leave(parent, NULL);
}

TEST(a_shield_obeys_the_parent_that_it_is_given) {
  const curfew_token token = curfew_token_new(CURFEW_FOREVER, NULL);
  const curfew_token outer = curfew_enter(0, NULL);
  const curfew_token shield = curfew_enter(AMPLE, SHIELD(.parent = token));
  assert_int_equal(curfew_check(), 0);
  curfew_cancel(token, CURFEW_REASON_EXPLICIT);
  assert_int_equal(curfew_leave(shield, NULL), -ECANCELED);
  assert_int_equal(curfew_leave(outer, NULL), -ETIMEDOUT);
  curfew_token_release(token, NULL);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_shield_hides_a_stopped_scope_until_it_is_left),
      cmocka_unit_test(a_deadline_that_passes_behind_a_shield_is_noticed_after_it),
      cmocka_unit_test(a_shield_has_a_limit_of_its_own),
      cmocka_unit_test(grace_counts_from_the_cancel_not_from_the_deadline_or_the_shield),
      cmocka_unit_test(a_cancel_during_the_shield_starts_its_grace),
      cmocka_unit_test(grace_follows_a_timeout_too),
      cmocka_unit_test(a_shield_obeys_the_parent_that_it_is_given),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
