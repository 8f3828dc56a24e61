#include "support/frozen.h"
#include "support/threads.h"

#include <string.h>

TEST(work_that_finishes_in_time_leaves_with_zero) {
  assert_int_equal(curfew_current(), 0);
  assert_int_equal(curfew_current_deadline().ns, curfew_never().ns);
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.name = "quick"));
  assert_int_equal(curfew_current(), scope);
  assert_int_equal(curfew_sleep(CURFEW_MS(5)), 0);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(scope, &report), 0);
  assert_int_equal(report.token, scope);
  assert_string_equal(report.name, "quick");
  assert_int_equal(report.reason, CURFEW_REASON_NONE);
  assert_int_equal(report.limit, CURFEW_LIMIT_NONE);
  assert_int_equal(report.budget, AMPLE);
  assert_in_range(report.used, CURFEW_MS(5), clock_ns() - start);
  assert_int_equal(report.overrun, 0);
}

TEST(work_that_finished_late_unchecked_is_reported_as_late) {
  freeze();
  const curfew_token scope = curfew_enter(HOUR, NULL);
  curfew_clock_advance(3 * HOUR);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(scope, &report), 0);
  assert_thaws_clean();
  assert_int_equal(report.overrun, 2 * HOUR);
  assert_string_equal(report.name, "");
}

TEST(a_scope_with_no_time_is_expired_from_the_start) {
  const curfew_duration none[] = {0, -1, INT64_MIN};
  for (size_t i = 0; i < COUNT_OF(none); i++) {
    assert_int_equal(curfew_leave(curfew_enter(none[i], NULL), NULL), -ETIMEDOUT);
  }
  assert_int_equal(curfew_leave(curfew_enter_at((curfew_deadline){0}, NULL), NULL), -ETIMEDOUT);
}

TEST(the_report_names_the_scope_that_expired_and_the_outer_lives_on) {
  freeze_automatically();
  const curfew_token outer = curfew_enter(AMPLE, SCOPE_OPTS(.name = "outer"));
  const curfew_token middle = curfew_enter(CURFEW_MS(20), SCOPE_OPTS(.name = "middle"));
  const curfew_deadline deadline = curfew_current_deadline();
  const curfew_token inner = curfew_enter(AMPLE / 2, SCOPE_OPTS(.name = "inner"));
  assert_int_equal(curfew_current_deadline().ns, deadline.ns);
  assert_int_equal(curfew_sleep(CURFEW_FOREVER), -ETIMEDOUT);

  const curfew_token stopped[] = {inner, middle};
  for (size_t i = 0; i < COUNT_OF(stopped); i++) {
    curfew_report report = EMPTY_REPORT;
    assert_int_equal(curfew_leave(stopped[i], &report), -ETIMEDOUT);
    assert_int_equal(report.token, middle);
    assert_string_equal(report.name, "middle");
    assert_int_equal(report.reason, CURFEW_REASON_TIMEOUT);
    assert_int_equal(report.limit, CURFEW_LIMIT_TOTAL);
    assert_int_equal(report.budget, CURFEW_MS(20));
    assert_int_equal(report.used, CURFEW_MS(20));
    assert_int_equal(report.overrun, 0);
  }
  assert_int_equal(curfew_check(), 0);
  assert_int_equal(curfew_leave(outer, NULL), 0);
  assert_thaws_clean();
}

TEST(the_report_names_the_call_that_was_blocked) {
  freeze_automatically();
  const curfew_token scope = curfew_enter(HOUR, NULL);
  const curfew_token inner = curfew_enter(2 * HOUR, NULL);
  assert_int_equal(curfew_sleep(CURFEW_FOREVER), -ETIMEDOUT);
  assert_int_equal(curfew_leave(inner, NULL), -ETIMEDOUT);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(scope, &report), -ETIMEDOUT);
  assert_thaws_clean();
  assert_string_equal(report.call, "sleep");
  assert_int_equal(curfew_leave(curfew_enter(0, NULL), &report), -ETIMEDOUT);
  assert_string_equal(report.call, "");
}

TEST(of_several_expired_scopes_the_outermost_is_named) {
  freeze();
  const curfew_token outer = curfew_enter(2 * HOUR, NULL);
  const curfew_token inner = curfew_enter(HOUR, NULL);
  curfew_clock_advance(2 * HOUR);
  assert_int_equal(curfew_check(), -ETIMEDOUT);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(inner, &report), -ETIMEDOUT);
  assert_int_equal(report.token, outer);
  assert_int_equal(curfew_leave(outer, NULL), -ETIMEDOUT);
  assert_thaws_clean();
}

TEST(stopped_stays_stopped_even_for_new_inner_scopes) {
  const curfew_token outer = curfew_enter(AMPLE, NULL);
  assert_int_equal(curfew_cancel(outer, CURFEW_REASON_SIBLING_FAILED), 0);
  const curfew_token inner = curfew_enter(AMPLE, NULL);
  assert_int_equal(curfew_cancel(inner, CURFEW_REASON_EXPLICIT), -EALREADY);
  assert_int_equal(curfew_token_reason(inner), CURFEW_REASON_SIBLING_FAILED);
  assert_int_equal(curfew_sleep(0), -ECANCELED);
  assert_true(curfew_expired(curfew_current_deadline()));
  assert_int_equal(curfew_leave(inner, NULL), -ECANCELED);
  assert_int_equal(curfew_leave(curfew_enter(AMPLE, NULL), NULL), -ECANCELED);
  assert_int_equal(curfew_check(), -ECANCELED);
  assert_int_equal(curfew_leave(outer, NULL), -ECANCELED);
  assert_int_equal(curfew_check(), 0);
}

static void *leave_anothers_scope(void *scope) {
  const curfew_token own = curfew_enter(AMPLE, NULL);
  const int result = curfew_leave(*(curfew_token *)scope, NULL);
  return AS_RESULT(curfew_leave(own, NULL) == 0 ? result : 1);
}

TEST(leaving_wrongly_is_an_error_and_changes_nothing) {
  curfew_token outer = curfew_enter(AMPLE, NULL);
  curfew_token inner = curfew_enter(AMPLE, NULL);
  const curfew_token token = curfew_token_new(AMPLE, NULL);
  assert_int_equal(curfew_leave(outer, NULL), -EBUSY);
  assert_int_equal(join_thread(start_thread(leave_anothers_scope, &inner)), -EPERM);
  assert_int_equal(curfew_leave(token, NULL), -EINVAL);
  assert_int_equal(curfew_token_release(inner, NULL), -EINVAL);
  assert_int_equal(curfew_leave(inner, &(curfew_report){.size = 0}), -EINVAL);
  assert_int_equal(curfew_leave(inner, NULL), 0);
  assert_int_equal(curfew_leave(inner, NULL), -ESTALE);
  assert_int_equal(curfew_leave(outer, NULL), 0);
  assert_int_equal(curfew_leave(0, NULL), -EINVAL);
  assert_int_equal(curfew_leave(-ENOMEM, NULL), -EINVAL);
  assert_int_equal(curfew_token_release(token, NULL), 0);
}

TEST(nesting_past_the_limit_is_refused) {
  static curfew_token scopes[CURFEW_DEPTH_MAX];
  for (int depth = 0; depth < CURFEW_DEPTH_MAX; depth++) {
    scopes[depth] = curfew_enter(AMPLE, NULL);
    assert_true(scopes[depth] > 0);
  }
  assert_int_equal(curfew_enter(AMPLE, NULL), -EOVERFLOW);
  assert_int_equal(curfew_current(), scopes[CURFEW_DEPTH_MAX - 1]);
  const int cancelled = CURFEW_DEPTH_MAX - 100;
  assert_int_equal(curfew_cancel(scopes[cancelled], CURFEW_REASON_EXPLICIT), 0);
  for (int depth = CURFEW_DEPTH_MAX - 1; depth >= 0; depth--) {
    assert_int_equal(curfew_leave(scopes[depth], NULL), depth >= cancelled ? -ECANCELED : 0);
  }
}

static curfew_token return_from_inside_a_block(void) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  curfew_enter(AMPLE, NULL); /* forgotten */
  return scope;
}

TEST(a_block_scope_leaves_itself) {
  const curfew_token outer = curfew_enter(AMPLE, NULL);
  assert_int_equal(curfew_token_check(return_from_inside_a_block()), -ESTALE);
  assert_int_equal(curfew_current(), outer);
  {
    CURFEW_SCOPE(scope, 0, NULL);
    assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
  }
  assert_int_equal(curfew_leave(outer, NULL), 0);
}

static void *forget_to_leave(void *scope) {
  *(curfew_token *)scope = curfew_enter(AMPLE, NULL);
  return NULL;
}

TEST(a_thread_that_ends_leaves_its_scopes) {
  curfew_token scope = 0;
  join_thread(start_thread(forget_to_leave, &scope));
  assert_int_equal(curfew_cancel(scope, CURFEW_REASON_EXPLICIT), -ESTALE);
}

TEST(a_name_is_copied_and_cut_between_characters) {
  char name[100] = {0};
  memset(name, 'x', 61);
  memcpy(name + 61, "\u20ac and more", 13);
  const curfew_token scope = curfew_enter(0, SCOPE_OPTS(.name = name));
  name[0] = '!';
  curfew_report report = EMPTY_REPORT;
  curfew_leave(scope, &report);
  assert_int_equal(strlen(report.name), 61);
  assert_int_equal(strspn(report.name, "x"), 61);
}

TEST(options_of_other_sizes_follow_the_contract) {
  struct {
    curfew_scope_opts known;
    uint64_t newer;
  } longer = {.known = {.size = sizeof longer}};
  assert_int_equal(curfew_leave(curfew_enter(AMPLE, &longer.known), NULL), 0);
  longer.newer = 1;
  assert_int_equal(curfew_enter(AMPLE, &longer.known), -E2BIG);

  curfew_scope_opts shorter = {.size = offsetof(curfew_scope_opts, parent), .parent = -1};
  assert_int_equal(curfew_leave(curfew_enter(AMPLE, &shorter), NULL), 0);
  assert_int_equal(curfew_enter(AMPLE, &(curfew_scope_opts){.name = "no size"}), -EINVAL);
  assert_int_equal(curfew_enter(AMPLE, &(curfew_scope_opts){.size = 13}), -EINVAL);
  assert_int_equal(curfew_enter(AMPLE, &(curfew_scope_opts){.size = 1 << 20}), -E2BIG);
  assert_int_equal(curfew_enter(AMPLE, SCOPE_OPTS(.flags = 1 << 20)), -EINVAL);
  assert_int_equal(curfew_enter(AMPLE, SCOPE_OPTS(.grace = 1)), -EINVAL);
  assert_int_equal(curfew_enter(AMPLE, SCOPE_OPTS(.parent = -ENOMEM)), -EINVAL);
  assert_int_equal(curfew_current(), 0);
}

TEST(reports_of_other_sizes_follow_the_contract) {
  struct {
    curfew_report known;
    uint64_t newer;
  } longer = {.known = {.size = sizeof longer}, .newer = 7};
  assert_int_equal(curfew_leave(curfew_enter(0, NULL), &longer.known), -ETIMEDOUT);
  assert_int_equal(longer.known.size, sizeof longer);
  assert_int_equal(longer.newer, 0);

  curfew_report shorter = {.size = offsetof(curfew_report, budget), .budget = 7};
  assert_int_equal(curfew_leave(curfew_enter(0, NULL), &shorter), -ETIMEDOUT);
  assert_int_equal(shorter.reason, CURFEW_REASON_TIMEOUT);
  assert_int_equal(shorter.budget, 7);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(work_that_finishes_in_time_leaves_with_zero),
      cmocka_unit_test(work_that_finished_late_unchecked_is_reported_as_late),
      cmocka_unit_test(a_scope_with_no_time_is_expired_from_the_start),
      cmocka_unit_test(the_report_names_the_scope_that_expired_and_the_outer_lives_on),
      cmocka_unit_test(the_report_names_the_call_that_was_blocked),
      cmocka_unit_test(of_several_expired_scopes_the_outermost_is_named),
      cmocka_unit_test(stopped_stays_stopped_even_for_new_inner_scopes),
      cmocka_unit_test(leaving_wrongly_is_an_error_and_changes_nothing),
      cmocka_unit_test(nesting_past_the_limit_is_refused),
      cmocka_unit_test(a_block_scope_leaves_itself),
      cmocka_unit_test(a_thread_that_ends_leaves_its_scopes),
      cmocka_unit_test(a_name_is_copied_and_cut_between_characters),
      cmocka_unit_test(options_of_other_sizes_follow_the_contract),
      cmocka_unit_test(reports_of_other_sizes_follow_the_contract),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
