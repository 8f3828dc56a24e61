#include "policy/fixtures.h"
#include "support/threads.h"

TEST(a_success_comes_with_its_value_and_its_facts) {
  /* The first is the fast path, and the second the general one. */
  const curfew_call_opts *ways[] = {CALL_OPTS(.key = "login"),
                                    CALL_OPTS(.key = "login", .release = count_release)};
  for (size_t i = 0; i < 2 * COUNT_OF(ways); i++) {
    curfew_result result = EMPTY_RESULT;
    const int64_t start = clock_ns();
    assert_int_equal(curfew_call(NULL, AMPLE, succeed, NULL, ways[i / 2], &result), 7);
    assert_int_equal(result.outcome, CURFEW_OUTCOME_OK);
    assert_int_equal(result.code, 7);
    assert_int_equal(result.flags | result.reason, 0);
    assert_int_equal(result.attempts, 1);
    assert_int_equal(take_value(result.value), 42);
    assert_int_equal(result.length, sizeof(int));
    assert_int_equal(result.budget, AMPLE);
    assert_in_range(result.elapsed, 1, clock_ns() - start);
    assert_string_equal(result.strategy, "cooperative");
    assert_string_equal(result.key, "login");
  }
  assert_int_equal(released, 2);
  assert_int_equal(
      curfew_call(NULL, AMPLE, succeed, NULL, CALL_OPTS(.dispose = dispose_value), NULL), 7);
  assert_int_equal(disposed, 1);
}

static int time_out_by_itself(void *arg, curfew_attempt *attempt) {
  (void)arg;
  attempt->value = make_value(110);
  return -ETIMEDOUT;
}

TEST(a_functions_own_etimedout_is_an_error_and_keeps_its_details) {
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_call(NULL, AMPLE, time_out_by_itself, NULL, NULL, &result), -ETIMEDOUT);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_ERROR);
  assert_int_equal(take_value(result.value), 110);
}

TEST(a_timeout_is_never_early_and_names_its_limit) {
  curfew_result result = EMPTY_RESULT;
  const int64_t start = clock_ns();
  assert_int_equal(curfew_call(NULL, SHORT, sleep_for_good, NULL, NULL, &result), -ETIMEDOUT);
  assert_took(start, SHORT);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_TIMEOUT);
  assert_int_equal(result.reason, CURFEW_REASON_TIMEOUT);
  assert_int_equal(result.flags, 0);
  assert_int_equal(result.budget, SHORT);
  assert_true(result.elapsed >= SHORT);

  assert_times_out(SHORT, curfew_call(NULL, AMPLE, sleep_for_good, NULL, NULL, &result));
  assert_int_equal(result.flags, CURFEW_RESULT_INHERITED);
  assert_int_equal(result.budget, SHORT);
}

TEST(with_no_time_nothing_runs) {
  const char *names[] = {CURFEW_COOPERATIVE, CURFEW_WALK_AWAY,  CURFEW_CLOSEABLE, CURFEW_INTERRUPT,
                         CURFEW_SUBPROCESS,  CURFEW_AUTO_CHECK, CURFEW_UNSAFE};
  for (size_t i = 0; i < COUNT_OF(names); i++) {
    const curfew_policy *policy = STRATEGY(names[i]);
    curfew_result result = EMPTY_RESULT;
    assert_int_equal(curfew_call(policy, 0, succeed, NULL, NULL, &result), -ETIMEDOUT);
    assert_int_equal(curfew_call(policy, INT64_MIN, succeed, NULL, NULL, NULL), -ETIMEDOUT);
    assert_times_out(0, curfew_call(policy, AMPLE, succeed, NULL, NULL, NULL));
    assert_int_equal(result.attempts, 0);
    assert_string_equal(result.strategy, names[i]);
  }
  assert_int_equal(curfew_call(timeout_policy(-1, NULL), AMPLE, succeed, NULL, NULL, NULL),
                   -ETIMEDOUT);
  assert_int_equal(runs, 0);
}

TEST(a_late_value_is_returned_unless_the_call_is_strict) {
  curfew_result result = EMPTY_RESULT;
  const curfew_call_opts *ways[] = {NULL, CALL_OPTS(.flags = CURFEW_CALL_STATIC_ARG)};
  for (size_t i = 0; i < COUNT_OF(ways); i++) {
    assert_int_equal(curfew_call(NULL, ROOMY, finish_late, NULL, ways[i], &result), 7);
    assert_int_equal(result.flags, CURFEW_RESULT_LATE);
    assert_int_equal(take_value(result.value), 42);
  }
  assert_int_equal(curfew_call(NULL, ROOMY, finish_late, NULL,
                               CALL_OPTS(.flags = CURFEW_CALL_STRICT, .dispose = dispose_value),
                               &result),
                   -ETIMEDOUT);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_TIMEOUT);
  assert_null(result.value);
  const curfew_policy *strict = timeout_policy(ROOMY, TIMEOUT_OPTS(.flags = CURFEW_POLICY_STRICT));
  assert_int_equal(
      curfew_call(strict, AMPLE, finish_late, NULL, CALL_OPTS(.dispose = dispose_value), &result),
      -ETIMEDOUT);
  assert_int_equal(disposed, 2);
}

static int finish_late_at_first(void *arg, curfew_attempt *attempt) {
  return (attempt->number == 1 ? finish_late : succeed)(arg, attempt);
}

TEST(strictness_applies_to_the_limits_further_in) {
  const curfew_policy *each_try = timeout_policy(SHORT, NULL);
  curfew_policy *adaptive = NULL;
  assert_int_equal(curfew_policy_adaptive(NULL, &adaptive), 0);
  const curfew_policy *policies[] = {RETRY(.inner = each_try, .attempts = 1), keep(adaptive),
                                     HEDGED(.inner = each_try, .attempts = 1)};
  const curfew_call_opts *strict = CALL_OPTS(.flags = CURFEW_CALL_STRICT, .dispose = dispose_value);
  for (size_t i = 0; i < COUNT_OF(policies); i++) {
    assert_int_equal(curfew_call(policies[i], AMPLE, finish_late, NULL, strict, NULL), -ETIMEDOUT);
  }
  const curfew_policy *around = timeout_policy(
      AMPLE, TIMEOUT_OPTS(.flags = CURFEW_POLICY_STRICT, .inner = RETRY(.inner = each_try)));
  const curfew_result result = call(around, AMPLE, finish_late_at_first, 0);
  assert_int_equal(take_value(result.value), 42);
  assert_true(result.attempts == 2 && result.flags == 0);
  assert_int_equal(disposed, 4);
}

static int fall_back(void *calls, void *arg, curfew_result *result, curfew_abandoned *abandoned) {
  (void)arg;
  ++*(int *)calls;
  assert_null(abandoned);
  assert_int_equal(result->outcome, CURFEW_OUTCOME_TIMEOUT);
  assert_int_equal(curfew_check(), 0);
  result->value = make_value(5);
  result->code = 3;
  return CURFEW_USE_FALLBACK;
}

static int only_count(void *calls, void *arg, curfew_result *result, curfew_abandoned *abandoned) {
  (void)arg, (void)result, (void)abandoned;
  ++*(int *)calls;
  return CURFEW_KEEP_TIMEOUT;
}

TEST(hooks_run_from_the_inside_out_and_may_supply_a_fallback) {
  int heard = 0;
  int supplied = 0;
  const curfew_policy *policy =
      timeout_policy(CURFEW_FOREVER, TIMEOUT_OPTS(.on_timeout = only_count, .context = &heard));
  const curfew_call_opts *opts =
      CALL_OPTS(.on_timeout = fall_back, .context = &supplied, .flags = CURFEW_CALL_STRICT);
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_call(policy, SHORT, sleep_for_good, NULL, opts, &result), 3);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_OK);
  assert_int_equal(result.flags, CURFEW_RESULT_FALLBACK);
  assert_int_equal(take_value(result.value), 5);
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_eio, NULL, opts, &result), -EIO);
  assert_timed_cancel_ends(curfew_call(policy, AMPLE, sleep_for_good, NULL, opts, &result));
  assert_int_equal(result.outcome, CURFEW_OUTCOME_CANCELLED);
  assert_int_equal(heard, 1);
  assert_int_equal(supplied, 1);
}

static int time_out_and_then_cancel(void *token, curfew_attempt *attempt) {
  const int code = sleep_for_good(NULL, attempt);
  curfew_cancel(*(curfew_token *)token, CURFEW_REASON_USER);
  return code;
}

TEST(the_callers_cancel_is_a_cancel_even_after_the_timer) {
  int heard = 0;
  curfew_result result = EMPTY_RESULT;
  curfew_token token = curfew_enter(AMPLE, NULL);
  assert_int_equal(curfew_call(NULL, ROOMY, time_out_and_then_cancel, &token, NULL, &result),
                   -ECANCELED);
  assert_int_equal(result.reason, CURFEW_REASON_USER);
  curfew_leave(token, NULL);

  token = curfew_token_new(AMPLE, NULL);
  const curfew_policy *inner =
      timeout_policy(ROOMY, TIMEOUT_OPTS(.on_timeout = only_count, .context = &heard));
  assert_int_equal(curfew_call(RETRY(.inner = inner), AMPLE, time_out_and_then_cancel, &token,
                               CALL_OPTS(.parent = token), &result),
                   -ECANCELED);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_CANCELLED);
  assert_int_equal(result.flags, CURFEW_RESULT_INHERITED);
  assert_int_equal(heard, 0);
  curfew_token_release(token, NULL);
}

static curfew_duration budget_from_arg(void *context, const char *key, void *arg) {
  assert_string_equal(key, context);
  return *(curfew_duration *)arg;
}

TEST(a_budget_can_come_from_a_callback_under_the_fixed_one) {
  const curfew_policy *policy =
      timeout_policy(2 * SHORT, TIMEOUT_OPTS(.budget = budget_from_arg, .context = "site"));
  curfew_duration asked[] = {SHORT, AMPLE, -5};
  const curfew_duration given[] = {SHORT, 2 * SHORT, 0};
  for (size_t i = 0; i < COUNT_OF(asked); i++) {
    curfew_result result = EMPTY_RESULT;
    assert_int_equal(
        curfew_call(policy, AMPLE, sleep_for_good, &asked[i], CALL_OPTS(.key = "site"), &result),
        -ETIMEDOUT);
    assert_int_equal(result.budget, given[i]);
  }
}

TEST(the_default_policy_applies_until_a_call_overrides_it) {
  curfew_policy *policy = NULL;
  assert_int_equal(curfew_policy_timeout(SHORT, TIMEOUT_OPTS(.release = count_release), &policy),
                   0);
  curfew_policy_set_default(policy);
  curfew_policy_free(policy);
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_call(NULL, CURFEW_FOREVER, sleep_for_good, NULL, NULL, &result),
                   -ETIMEDOUT);
  assert_int_equal(result.budget, SHORT);
  curfew_call(timeout_policy(AMPLE, NULL), CURFEW_FOREVER, fail_with_eio, NULL, NULL, &result);
  assert_int_equal(result.budget, AMPLE);
  assert_int_equal(released, 0);
  curfew_policy_set_default(STRATEGY(CURFEW_WALK_AWAY));
  assert_int_equal(released, 1);
  assert_int_equal(curfew_call(NULL, AMPLE, fail_with_eio, NULL, NULL, &result), -EIO);
  assert_string_equal(result.strategy, "walk_away");
}

static void *call_many_times(void *unused) {
  (void)unused;
  int wrong = 0;
  for (int i = 0; i < 5000; i++) {
    wrong += curfew_call(NULL, AMPLE, fail_with_eio, NULL, NULL, NULL) != -EIO;
  }
  return AS_RESULT(wrong);
}

TEST(the_default_can_be_replaced_while_it_is_in_use) {
  const pthread_t callers[] = {start_thread(call_many_times, NULL),
                               start_thread(call_many_times, NULL)};
  for (int i = 0; i < 2000; i++) {
    curfew_policy *policy = NULL;
    assert_int_equal(curfew_policy_adaptive(CURFEW_OPTS(curfew_adaptive_opts, .floor = GENEROUS,
                                                        .release = count_release),
                                            &policy),
                     0);
    curfew_policy_set_default(policy);
    curfew_policy_free(policy);
  }
  assert_int_equal(join_thread(callers[0]) + join_thread(callers[1]), 0);
  assert_int_equal(released, 1999);
}

static int leave_scopes_open(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  curfew_enter(AMPLE, SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD));
  curfew_enter(0, NULL);
  return 1;
}

TEST(scopes_that_the_function_leaves_open_are_closed) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  assert_int_equal(curfew_call(NULL, AMPLE, leave_scopes_open, NULL, NULL, NULL), 1);
  assert_int_equal(curfew_call(RETRY(.delay = -1), AMPLE, leave_scopes_open, NULL, NULL, NULL), 1);
  assert_int_equal(curfew_current(), scope);
  assert_int_equal(curfew_check(), 0);
}

static int guard(void *refusal, curfew_work *work) {
  if (*(int *)refusal != 1) {
    return *(int *)refusal;
  }
  const int code = curfew_proceed(work);
  assert_int_equal(curfew_proceed(work), -EALREADY);
  return code;
}

TEST(a_registered_strategy_is_used_by_name) {
  static int refusal = 1;
  assert_int_equal(curfew_strategy_register("guard", guard, &refusal), 0);
  assert_int_equal(curfew_strategy_register("guard", guard, NULL), -EEXIST);
  assert_int_equal(curfew_strategy_register("unsafe", guard, NULL), -EEXIST);
  assert_int_equal(curfew_strategy_register("", guard, NULL), -EINVAL);
  assert_int_equal(curfew_strategy_register("a name that has thirty-two bytes", guard, NULL),
                   -EINVAL);
  const curfew_policy *policy = STRATEGY("guard");
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_call(policy, AMPLE, succeed, NULL, NULL, &result), 7);
  assert_int_equal(take_value(result.value), 42);
  assert_string_equal(result.strategy, "guard");
  curfew_call(policy, SHORT, sleep_for_good, NULL, NULL, &result);
  assert_int_equal(result.outcome, CURFEW_OUTCOME_TIMEOUT);
  refusal = -EBUSY;
  assert_int_equal(curfew_call(policy, AMPLE, succeed, NULL, NULL, &result), -EBUSY);
  assert_int_equal(result.attempts, 0);
  refusal = 0;
  assert_int_equal(curfew_call(policy, AMPLE, succeed, NULL, NULL, &result), -EINVAL);
}

TEST(a_refused_call_says_why_and_still_releases_its_argument) {
  curfew_result result = EMPTY_RESULT;
  const curfew_call_opts *bad[] = {CALL_OPTS(.release = count_release, .flags = 64),
                                   CALL_OPTS(.release = count_release, .arg_size = 4),
                                   CALL_OPTS(.release = count_release, .parent = 12345),
                                   &(curfew_call_opts){.size = 3}};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    assert_int_equal(curfew_call(NULL, AMPLE, succeed, NULL, bad[i], &result), -EINVAL);
    assert_int_equal(result.outcome, CURFEW_OUTCOME_ERROR);
    assert_string_not_equal(result.why, "");
  }
  assert_int_equal(curfew_call(NULL, AMPLE, NULL, NULL, NULL, NULL), -EINVAL);
  assert_int_equal(curfew_call(NULL, AMPLE, succeed, NULL, CALL_OPTS(.release = count_release),
                               &(curfew_result){.size = 16}),
                   -EINVAL);
  assert_int_equal(released, 4);
  assert_int_equal(runs, 0);
}

TEST(a_policy_that_makes_no_sense_is_refused) {
  curfew_policy *policy = NULL;
  assert_int_equal(curfew_policy_timeout(1, TIMEOUT_OPTS(.strategy = "walk-away"), &policy),
                   -ENOENT);
  const curfew_policy *inner = timeout_policy(1, NULL);
  const curfew_timeout_opts *bad[] = {TIMEOUT_OPTS(.threads = 4, .release = count_release),
                                      TIMEOUT_OPTS(.flags = CURFEW_POLICY_IDEMPOTENT),
                                      TIMEOUT_OPTS(.strategy = CURFEW_UNSAFE, .inner = inner),
                                      TIMEOUT_OPTS(.strategy = CURFEW_AUTO_CHECK, .inner = inner),
                                      TIMEOUT_OPTS(.strategy = CURFEW_INTERRUPT, .signal = 9),
                                      TIMEOUT_OPTS(.strategy = CURFEW_WALK_AWAY, .grace = 1)};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    assert_int_equal(curfew_policy_timeout(1, bad[i], &policy), -EINVAL);
  }
  assert_int_equal(curfew_policy_timeout(1, NULL, NULL), -EINVAL);
  for (int depth = 1; depth < CURFEW_POLICY_DEPTH_MAX; depth++) {
    inner = timeout_policy(1, TIMEOUT_OPTS(.inner = inner));
  }
  assert_int_equal(curfew_policy_timeout(1, TIMEOUT_OPTS(.inner = inner), &policy), -ELOOP);
  assert_null(policy);
  assert_int_equal(released, 0);
}

TEST(a_calls_event_shows_the_timeout_behind_a_fallback) {
  int supplied = 0;
  const curfew_sink sink = curfew_sink_collector(NULL);
  const curfew_call_opts *opts = CALL_OPTS(.key = "quote", .on_timeout = fall_back,
                                           .context = &supplied, .dispose = dispose_value);
  assert_int_equal(curfew_call(STRATEGY(CURFEW_CLOSEABLE), ROOMY, sleep_for_good, NULL, opts, NULL),
                   3);
  const curfew_event event = next_event(sink, CURFEW_EVENT_CALL);
  curfew_sink_remove(sink, 0);
  assert_string_equal(event.name, "quote");
  assert_string_equal(event.strategy, "closeable");
  assert_string_equal(event.call, "sleep");
  assert_int_equal(event.outcome, CURFEW_OUTCOME_TIMEOUT);
  assert_int_equal(event.budget, ROOMY);
  assert_int_equal(event.attempt, 1);
  assert_int_equal(event.elapsed, ROOMY);
}

static int start_watching(void *sink, curfew_attempt *attempt) {
  (void)attempt;
  *(curfew_sink *)sink = curfew_sink_collector(NULL);
  return 0;
}

TEST(a_sink_added_during_a_call_gets_its_finish) {
  curfew_sink sink = 0;
  assert_int_equal(curfew_call(NULL, AMPLE, start_watching, &sink, NULL, NULL), 0);
  assert_int_equal(next_event(sink, CURFEW_EVENT_CALL).outcome, CURFEW_OUTCOME_OK);
  curfew_sink_remove(sink, 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(a_success_comes_with_its_value_and_its_facts),
      POLICY_TEST(a_functions_own_etimedout_is_an_error_and_keeps_its_details),
      POLICY_TEST(a_timeout_is_never_early_and_names_its_limit),
      POLICY_TEST(with_no_time_nothing_runs),
      FROZEN_TEST(a_late_value_is_returned_unless_the_call_is_strict),
      FROZEN_TEST(strictness_applies_to_the_limits_further_in),
      FROZEN_TEST(hooks_run_from_the_inside_out_and_may_supply_a_fallback),
      FROZEN_TEST(the_callers_cancel_is_a_cancel_even_after_the_timer),
      FROZEN_TEST(a_budget_can_come_from_a_callback_under_the_fixed_one),
      FROZEN_TEST(the_default_policy_applies_until_a_call_overrides_it),
      POLICY_TEST(the_default_can_be_replaced_while_it_is_in_use),
      POLICY_TEST(scopes_that_the_function_leaves_open_are_closed),
      FROZEN_TEST(a_registered_strategy_is_used_by_name),
      POLICY_TEST(a_refused_call_says_why_and_still_releases_its_argument),
      POLICY_TEST(a_policy_that_makes_no_sense_is_refused),
      FROZEN_TEST(a_calls_event_shows_the_timeout_behind_a_fallback),
      POLICY_TEST(a_sink_added_during_a_call_gets_its_finish),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
