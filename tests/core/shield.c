#include "support/frozen.h"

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
  const int64_t start = freeze_automatically();
  const curfew_token outer = curfew_enter(AMPLE, NULL);
  curfew_cancel(outer, CURFEW_REASON_EXPLICIT);
  const curfew_token shield = curfew_enter(HOUR, SHIELD(.grace = 2 * HOUR));
  assert_int_equal(curfew_sleep(CURFEW_FOREVER), -ETIMEDOUT);
  assert_virtually_took(start, HOUR);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(shield, &report), -ETIMEDOUT);
  assert_int_equal(report.token, shield);
  assert_int_equal(report.limit, CURFEW_LIMIT_TOTAL);
  assert_int_equal(curfew_leave(outer, NULL), -ECANCELED);
  assert_thaws_clean();
}

static void cancel(void *scope) { curfew_cancel(*(curfew_token *)scope, CURFEW_REASON_EXPLICIT); }

TEST(grace_counts_from_the_cancel_whether_before_the_shield_or_during_it) {
  for (int shield_at = 0; shield_at <= 5; shield_at += 5) {
    const int64_t start = freeze_automatically();
    curfew_token parent = curfew_enter(7 * 24 * HOUR, NULL);
    const curfew_token inner = curfew_enter(CURFEW_FOREVER, NULL);
    curfew_timer_start(NULL, curfew_in(CURFEW_SEC(1)), cancel, &parent);
    {
      CURFEW_SCOPE(heedless, CURFEW_FOREVER, SHIELD());
      assert_int_equal(curfew_sleep(CURFEW_SEC(shield_at)), 0);
    }
    const curfew_token shield = curfew_enter(CURFEW_FOREVER, SHIELD(.grace = CURFEW_SEC(15)));
    assert_int_equal(curfew_sleep(CURFEW_FOREVER), -ETIMEDOUT);
    assert_virtually_took(start, CURFEW_SEC(16));
    curfew_report report = EMPTY_REPORT;
    assert_int_equal(curfew_leave(shield, &report), -ETIMEDOUT);
    assert_int_equal(report.limit, CURFEW_LIMIT_GRACE);
    assert_int_equal(report.budget, CURFEW_SEC(15));
    assert_int_equal(curfew_leave(inner, NULL), -ECANCELED);
    assert_int_equal(curfew_leave(parent, NULL), -ECANCELED);
    assert_thaws_clean();
  }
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
      cmocka_unit_test(grace_counts_from_the_cancel_whether_before_the_shield_or_during_it),
      cmocka_unit_test(grace_follows_a_timeout_too),
      cmocka_unit_test(a_shield_obeys_the_parent_that_it_is_given),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
