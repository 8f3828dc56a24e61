#include "policy/fixtures.h"

#include <math.h>

static int succeed_third_time(void *arg, curfew_attempt *attempt) {
  (void)arg;
  attempt->value = make_value((int)attempt->number);
  return attempt->number < 3 ? -EIO : 0;
}

TEST(failures_are_retried_and_their_values_disposed_of) {
  curfew_result result = EMPTY_RESULT;
  const int64_t start = curfew_now().ns;
  assert_int_equal(curfew_call(RETRY(.delay = SHORT), AMPLE, succeed_third_time, NULL,
                               CALL_OPTS(.dispose = dispose_value), &result),
                   0);
  assert_virtually_took(start, 2 * SHORT);
  assert_int_equal(result.attempts, 3);
  assert_int_equal(take_value(result.value), 3);
  assert_int_equal(disposed, 2);
}

TEST(a_timeout_inside_is_for_each_try_and_outside_for_all) {
  curfew_result result = EMPTY_RESULT;
  const curfew_policy *each =
      RETRY(.inner = timeout_policy(ROOMY, NULL), .attempts = 2, .delay = -1);
  const int64_t start = curfew_now().ns;
  assert_int_equal(curfew_call(each, AMPLE, sleep_for_good, NULL, NULL, &result), -ETIMEDOUT);
  assert_virtually_took(start, 2 * ROOMY);
  assert_int_equal(result.attempts, 2);
  assert_int_equal(result.budget, ROOMY);
  const curfew_policy *all = timeout_policy(ROOMY, TIMEOUT_OPTS(.inner = RETRY(.delay = -1)));
  assert_int_equal(curfew_call(all, AMPLE, sleep_for_good, NULL, NULL, &result), -ETIMEDOUT);
  assert_int_equal(result.attempts, 1);
}

TEST(a_cancel_ends_the_wait) {
  assert_timed_cancel_ends(
      curfew_call(RETRY(.delay = AMPLE), CURFEW_FOREVER, fail_with_eio, NULL, NULL, NULL));
  assert_int_equal(runs, 1);
}

static int refuse_all(void *context, const curfew_result *failure) {
  (void)context, (void)failure;
  return 0;
}

static int forbid_more(void *arg, curfew_attempt *attempt) {
  attempt->retry_after = -1;
  return fail_with_eio(arg, attempt);
}

TEST(the_result_says_why_there_was_no_further_attempt) {
  const struct {
    const curfew_policy *policy;
    curfew_work_fn fn;
    const char *end;
    int attempts;
  } cases[] = {{RETRY(.delay = -1), take, "none", 1},
               {RETRY(.delay = -1), fail_with_eio, "exhausted", 4},
               {RETRY(.delay = AMPLE * 2 / 3), fail_with_eio, "no_time", 2},
               {RETRY(.delay = -1), sleep_for_good, "no_time", 1},
               {RETRY(.delay = -1, .throttle_tokens = 4), fail_with_eio, "throttled", 2},
               {RETRY(.retryable = refuse_all), fail_with_eio, "not_retryable", 1},
               {RETRY(.delay = -1), forbid_more, "not_retryable", 1},
               {RETRY(.attempts = 2, .delay = -1, .inner = RETRY(.retryable = refuse_all)),
                fail_with_eio, "exhausted", 2}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    const curfew_result result = call(cases[i].policy, AMPLE, cases[i].fn, 0);
    assert_string_equal(curfew_retry_end_name(result.retry_end), cases[i].end);
    assert_int_equal(result.attempts, cases[i].attempts);
  }
  const curfew_token scope = enter_doomed_scope();
  assert_int_equal(call(RETRY(.delay = ROOMY), AMPLE, fail_with_eio, 0).retry_end,
                   CURFEW_RETRY_CANCELLED);
  curfew_leave(scope, NULL);
  assert_string_equal(curfew_retry_end_name(-1), "unknown");
}

/* Fails every attempt, and gets the wait before each from the events. */
static void get_waits(const curfew_policy *policy, curfew_work_fn fn, int64_t *waits, int count) {
  const curfew_sink sink = curfew_sink_collector(CURFEW_OPTS(curfew_sink_opts, .capacity = 16384));
  assert_int_equal(curfew_call(policy, AMPLE, fn, NULL, NULL, NULL), -EIO);
  for (int i = 0; i < count; i++) {
    const curfew_event event = next_event(sink, CURFEW_EVENT_RETRY);
    assert_int_equal(event.attempt, i + 1);
    assert_int_equal(event.error, -EIO);
    waits[i] = event.value;
  }
  assert_int_equal(next_event(sink, CURFEW_EVENT_COMPOSER).attempt, count);
  curfew_sink_remove(sink, 0);
}

TEST(waits_grow_as_the_back_off_says) {
  const int64_t expected[][4] = {{0, 100, 100, 100}, {0, 100, 200, 300}, {0, 100, 300, 900}};
  for (int kind = CURFEW_BACKOFF_CONSTANT; kind <= CURFEW_BACKOFF_EXPONENTIAL; kind++) {
    int64_t waits[4];
    get_waits(RETRY(.backoff = kind, .delay = 100, .multiplier = 3), fail_with_eio, waits, 4);
    assert_memory_equal(waits, expected[kind], sizeof waits);
  }
}

TEST(ten_thousand_doublings_stay_at_the_cap) {
  static int64_t waits[10001];
  get_waits(
      RETRY(.backoff = CURFEW_BACKOFF_EXPONENTIAL, .delay = 1, .max_delay = 16, .attempts = 10001),
      fail_with_eio, waits, 10001);
  for (int i = 5; i < 10001; i++) {
    assert_int_equal(waits[i], 16);
  }
}

TEST(jitter_goes_both_ways_but_not_over_the_cap) {
  int64_t waits[300];
  get_waits(RETRY(.delay = 1000, .jitter = 0.25, .max_delay = 1200, .attempts = 300), fail_with_eio,
            waits, 300);
  int under = 0;
  int over = 0;
  for (int i = 1; i < 300; i++) {
    assert_in_range(waits[i], 750, 1200);
    under += waits[i] < 900;
    over += waits[i] > 1100;
  }
  assert_true(under > 20 && over > 20);
}

static int push_back(void *arg, curfew_attempt *attempt) {
  const curfew_duration wishes[] = {0, 0, 777, 0, -1};
  attempt->retry_after = wishes[attempt->number - 1];
  return fail_with_eio(arg, attempt);
}

TEST(a_servers_wish_sets_the_wait_or_ends_the_attempts) {
  int64_t waits[5];
  get_waits(RETRY(.backoff = CURFEW_BACKOFF_EXPONENTIAL, .delay = 100, .attempts = 9), push_back,
            waits, 5);
  assert_memory_equal(waits, ((int64_t[]){0, 100, 200, 777, 100}), sizeof waits);
}

static int is_not_eio(void *context, const curfew_result *failure) {
  (void)context;
  return failure->code != -EIO;
}

TEST(the_predicate_decides) {
  assert_int_equal(curfew_call(RETRY(.delay = -1, .retryable = is_not_eio), AMPLE, fail_with_eio,
                               NULL, NULL, NULL),
                   -EIO);
  assert_int_equal(runs, 1);
}

static int attempts_made(const curfew_policy *policy) {
  curfew_result result = EMPTY_RESULT;
  curfew_call(policy, AMPLE, fail_with_eio, NULL, NULL, &result);
  return result.attempts;
}

TEST(the_throttle_counts_as_grpcs_does) {
  const curfew_policy *policy = RETRY(.delay = -1, .attempts = 100, .throttle_tokens = 10);
  assert_int_equal(attempts_made(policy), 5);
  assert_int_equal(attempts_made(policy), 1);
  for (int i = 0; i < 21; i++) { /* from 4 tokens to 6.1 */
    curfew_call(policy, AMPLE, succeed, NULL, CALL_OPTS(.dispose = dispose_value), NULL);
  }
  assert_int_equal(attempts_made(policy), 2);
}

TEST(a_retry_needs_idempotent_work_and_sensible_numbers) {
#define OPTS(...) CURFEW_OPTS(curfew_retry_opts, .flags = CURFEW_POLICY_IDEMPOTENT, __VA_ARGS__)
  const curfew_retry_opts *bad[] = {NULL,
                                    CURFEW_OPTS(curfew_retry_opts, .attempts = 2),
                                    OPTS(.attempts = -1),
                                    OPTS(.backoff = 3),
                                    OPTS(.jitter = NAN),
                                    OPTS(.jitter = 25),
                                    OPTS(.multiplier = 0.5),
                                    OPTS(.max_delay = -1),
                                    OPTS(.throttle_tokens = 1001)};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    curfew_policy *policy = NULL;
    assert_int_equal(curfew_policy_retry(bad[i], &policy), -EINVAL);
  }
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

int main(void) {
  const struct CMUnitTest tests[] = {
      FROZEN_TEST(failures_are_retried_and_their_values_disposed_of),
      FROZEN_TEST(a_timeout_inside_is_for_each_try_and_outside_for_all),
      FROZEN_TEST(a_cancel_ends_the_wait),
      FROZEN_TEST(the_result_says_why_there_was_no_further_attempt),
      FROZEN_TEST(waits_grow_as_the_back_off_says),
      FROZEN_TEST(ten_thousand_doublings_stay_at_the_cap),
      FROZEN_TEST(jitter_goes_both_ways_but_not_over_the_cap),
      FROZEN_TEST(a_servers_wish_sets_the_wait_or_ends_the_attempts),
      FROZEN_TEST(the_predicate_decides),
      FROZEN_TEST(the_throttle_counts_as_grpcs_does),
      POLICY_TEST(a_retry_needs_idempotent_work_and_sensible_numbers),
      FROZEN_TEST(a_back_off_that_cannot_end_in_time_is_not_begun),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
