#include "policy/fixtures.h"
#include "support/threads.h"

#include <math.h>

static curfew_breaker_counts counts_of(const curfew_policy *policy) {
  curfew_breaker_counts counts = {.size = sizeof counts};
  assert_int_equal(curfew_breaker_count(policy, &counts), 0);
  return counts;
}

/* Makes a call for each letter: a success, an error, or a timeout. Returns the state afterwards. */
static int64_t after(const curfew_policy *policy, const char *letters) {
  for (; *letters != '\0'; letters++) {
    const curfew_work_fn fn = *letters == 'e' ? fail_with_eio : take;
    void *duration = AS_RESULT(*letters == 't' ? AMPLE : 0);
    const int code = *letters == 's' ? 0 : *letters == 'e' ? -EIO : -ETIMEDOUT;
    assert_int_equal(curfew_call(policy, SHORT, fn, duration, NULL, NULL), code);
  }
  return counts_of(policy).state;
}

static bool refuses(const curfew_policy *policy) {
  return call(policy, AMPLE, take, 0).refusal == CURFEW_REFUSAL_BREAKER_OPEN;
}

/* A breaker with nothing but a limit inside has a fast path, and a retry inside keeps it off that.
 */
enum { FAST_PATH, GENERAL_PATH, PATHS };

static const curfew_policy *inner_for(int path) {
  return path == FAST_PATH ? NULL : RETRY(.attempts = 1);
}

TEST(it_opens_at_the_ratio_but_not_before_the_minimum_of_calls) {
  for (int path = 0; path < PATHS; path++) {
    assert_int_equal(after(BREAKER(.inner = inner_for(path), .min_calls = 4), "eee"),
                     CURFEW_BREAKER_CLOSED);
    const curfew_policy *policy = BREAKER(.inner = inner_for(path), .min_calls = 4);
    assert_int_equal(after(policy, "ssset"), CURFEW_BREAKER_CLOSED);
    assert_int_equal(after(policy, "e"), CURFEW_BREAKER_OPEN);

    const int ran = runs;
    const curfew_result result = call(policy, AMPLE, take, 0);
    assert_int_equal(result.outcome, CURFEW_OUTCOME_ERROR);
    assert_int_equal(result.code, -EHOSTDOWN);
    assert_int_equal(result.attempts + result.elapsed, 0);
    assert_string_equal(curfew_refusal_name(result.refusal), "breaker_open");
    assert_string_equal(result.why, "not started: the circuit breaker is open");
    assert_int_equal(runs, ran);

    const curfew_breaker_counts counts = counts_of(policy);
    assert_true(counts.calls == 6 && counts.failures == 3 && counts.timeouts == 1);
    assert_true(counts.refused == 1 && counts.open_for == CURFEW_SEC(5));
  }
}

TEST(timeouts_can_have_a_ratio_of_their_own) {
  const curfew_policy *policy = BREAKER(.failure_ratio = -1, .timeout_ratio = 0.2, .min_calls = 2);
  assert_int_equal(after(policy, "eeeeeeeet"), CURFEW_BREAKER_CLOSED);
  assert_int_equal(after(policy, "t"), CURFEW_BREAKER_OPEN);
}

TEST(calls_leave_the_window_a_tenth_at_a_time) {
  for (int path = 0; path < PATHS; path++) {
    const curfew_policy *policy =
        BREAKER(.inner = inner_for(path), .window = CURFEW_SEC(10), .min_calls = 5);
    after(policy, "ess");
    curfew_sleep(CURFEW_SEC(5));
    after(policy, "s");
    curfew_sleep(CURFEW_SEC(5) - 1);
    assert_int_equal(counts_of(policy).calls, 4);
    curfew_sleep(1);
    assert_int_equal(counts_of(policy).calls, 1);
    assert_int_equal(after(policy, "eee"), CURFEW_BREAKER_CLOSED);
    curfew_sleep(HOUR);
    assert_int_equal(after(policy, "s"), CURFEW_BREAKER_CLOSED);
    assert_int_equal(counts_of(policy).calls, 1);
  }
}

TEST(all_the_probes_must_pass_and_one_failure_opens_it_again) {
  const curfew_policy *policy = BREAKER(.min_calls = 2, .probes = 2, .open_for = HOUR);
  after(policy, "ee");
  for (int round = 0; round < 2; round++) {
    curfew_sleep(HOUR - 1);
    assert_true(refuses(policy));
    curfew_sleep(1);
    assert_int_equal(after(policy, "s"), CURFEW_BREAKER_HALF_OPEN);
    assert_int_equal(after(policy, round == 0 ? "t" : "s"),
                     round == 0 ? CURFEW_BREAKER_OPEN : CURFEW_BREAKER_CLOSED);
  }
  assert_int_equal(counts_of(policy).calls, 0);
  assert_int_equal(after(policy, "e"), CURFEW_BREAKER_CLOSED);
}

TEST(a_probe_holds_its_turn_until_it_is_cancelled_or_has_had_its_time) {
  const curfew_policy *policy = BREAKER(.min_calls = 1, .open_for = CURFEW_SEC(1));
  after(policy, "e");
  curfew_sleep(CURFEW_SEC(1));
  assert_timed_cancel_ends(curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, NULL));

  curfew_nursery *nursery = new_nursery();
  struct errand stuck = {policy, CURFEW_FOREVER, fail_after, HOUR, {0}};
  send_errand(nursery, &stuck);
  assert_true(refuses(policy));
  curfew_sleep(CURFEW_SEC(1));
  assert_int_equal(after(policy, "s"), CURFEW_BREAKER_CLOSED);
  curfew_nursery_close(nursery, NULL);
  assert_int_equal(stuck.result.code, -EIO); /* which is old news */
  assert_int_equal(counts_of(policy).state, CURFEW_BREAKER_CLOSED);
}

static int blame_all_but_eio(void *context, const curfew_result *error) {
  (void)context;
  return error->code != -EIO;
}

TEST(only_what_the_dependency_did_is_counted) {
  for (int path = 0; path < PATHS; path++) {
    const curfew_policy *policy =
        BREAKER(.inner = inner_for(path), .is_failure = blame_all_but_eio);
    assert_timed_cancel_ends(curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, NULL));
    assert_int_equal(call(policy, 0, take, 0).refusal, CURFEW_REFUSAL_STOPPED);
    assert_int_equal(counts_of(policy).calls, 0);
    after(policy, "e");
    assert_true(counts_of(policy).calls == 1 && counts_of(policy).failures == 0);
    const curfew_result late = call(policy, SHORT, finish_late, 0);
    assert_true(take_value(late.value) == 42 && late.flags == CURFEW_RESULT_LATE);
    assert_int_equal(
        curfew_call(policy, SHORT, finish_late, NULL, CALL_OPTS(.dispose = dispose_value), NULL),
        7);
    assert_int_equal(counts_of(policy).timeouts, 2);
  }
}

TEST(a_dependency_that_has_taken_every_thread_opens_it) {
  const curfew_policy *policy =
      BREAKER(.min_calls = 3, .inner = timeout_policy(
                                  SHORT, TIMEOUT_OPTS(.strategy = CURFEW_WALK_AWAY, .threads = 1)));
  call(policy, AMPLE, stick_at_gate, 0);
  assert_int_equal(call(policy, AMPLE, take, 0).refusal, CURFEW_REFUSAL_NO_THREAD);
  assert_false(refuses(policy));
  assert_true(refuses(policy));
}

TEST(a_retry_around_it_waits_only_if_that_brings_a_probe) {
  const curfew_policy *breaker = BREAKER(.min_calls = 2, .open_for = CURFEW_SEC(1));
  curfew_result result =
      call(RETRY(.attempts = 9, .delay = SHORT, .inner = breaker), AMPLE, fail_with_eio, 0);
  assert_true(result.code == -EHOSTDOWN && result.attempts == 2 && result.elapsed == 2 * SHORT);
  assert_int_equal(result.retry_end, CURFEW_RETRY_NOT_RETRYABLE);
  /* One failure would empty this throttle, but a refusal is none. */
  result =
      call(RETRY(.delay = CURFEW_SEC(1), .throttle_tokens = 1, .inner = breaker), AMPLE, take, 0);
  assert_true(result.code == 0 && result.attempts == 1);
}

static int retry_nothing(void *context, const curfew_result *failure) {
  (void)context, (void)failure;
  return 0;
}

TEST(a_hedge_that_it_refuses_leaves_the_probe_running) {
  const curfew_policy *breaker = BREAKER(.min_calls = 1);
  after(breaker, "e");
  curfew_sleep(HOUR);
  const curfew_result result = call(
      HEDGED(.delay = SHORT, .retryable = retry_nothing, .inner = breaker), AMPLE, take, ROOMY);
  assert_true(result.code == 0 && result.attempts == 1 && counts_of(breaker).refused == 1);
  assert_int_equal(counts_of(breaker).state, CURFEW_BREAKER_CLOSED);
}

static void note_change(void *log, int from, int to) {
  *(int *)log = *(int *)log * 100 + (from + 1) * 10 + to + 1;
}

TEST(each_change_of_state_is_an_event_and_a_callback) {
  int log = 0;
  const curfew_policy *policy = BREAKER(.min_calls = 1, .on_change = note_change, .context = &log);
  const curfew_sink sink = curfew_sink_collector(NULL);
  after(policy, "e");
  curfew_sleep(HOUR);
  after(policy, "s");
  assert_int_equal(log, 122331);
  const char *states[] = {"open", "half_open", "closed"};
  for (size_t i = 0; i < COUNT_OF(states);) {
    const curfew_event event = next_event(sink, CURFEW_EVENT_COMPOSER);
    assert_string_equal(event.strategy, "breaker");
    if (event.phase == CURFEW_PHASE_INSTANT) {
      assert_string_equal(event.detail, states[i++]);
    }
  }
  curfew_sink_remove(sink, 0);
}

enum { CALLS_EACH = 20000 };

static void *fail_one_in_ten(void *policy) {
  for (int i = 0; i < CALLS_EACH; i++) {
    curfew_call(policy, AMPLE, i % 10 == 9 ? fail_with_eio : take, NULL, NULL, NULL);
  }
  return NULL;
}

TEST(no_call_is_miscounted_when_threads_share_it) {
  curfew_policy *policy = BREAKER(.window = HOUR);
  const pthread_t other = start_thread(fail_one_in_ten, policy);
  fail_one_in_ten(policy);
  join_thread(other);
  assert_int_equal(counts_of(policy).calls, 2 * CALLS_EACH);
  assert_int_equal(counts_of(policy).failures, 2 * CALLS_EACH / 10);
}

TEST(a_thaw_does_not_leave_it_open_for_the_time_that_was_skipped) {
  const curfew_policy *policy = BREAKER(.min_calls = 1, .open_for = SHORT);
  freeze();
  curfew_clock_advance(HOUR);
  after(policy, "e");
  assert_thaws_clean();
  assert_eventually(!refuses(policy));
}

TEST(numbers_out_of_range_are_refused) {
#define OPTS(...) CURFEW_OPTS(curfew_breaker_opts, __VA_ARGS__)
  const curfew_breaker_opts *bad[] = {OPTS(.failure_ratio = 50), OPTS(.failure_ratio = NAN),
                                      OPTS(.failure_ratio = -1), OPTS(.timeout_ratio = -1),
                                      OPTS(.window = -1),        OPTS(.open_for = -1)};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    curfew_policy *policy = NULL;
    assert_int_equal(curfew_policy_breaker(bad[i], &policy), -EINVAL);
  }
  curfew_breaker_counts counts = {.size = sizeof counts};
  assert_int_equal(curfew_breaker_count(RETRY(.delay = -1), &counts), -EINVAL);
  assert_int_equal(
      after(BREAKER(.window = CURFEW_FOREVER, .open_for = CURFEW_FOREVER, .min_calls = 2), "ee"),
      CURFEW_BREAKER_OPEN);
}

static void note_change_slowly(void *log, int from, int to) {
  sleep_unaware(to == CURFEW_BREAKER_HALF_OPEN ? ROOMY : 0);
  note_change(log, from, to);
}

TEST(changes_are_heard_in_order_however_slow_the_listener) {
  int log = 0;
  const curfew_policy *policy =
      BREAKER(.min_calls = 1, .probes = 2, .on_change = note_change_slowly, .context = &log);
  after(policy, "e");
  curfew_sleep(HOUR);
  curfew_nursery *nursery = new_nursery();
  struct errand probe = {policy, AMPLE, take, 0, {0}};
  send_errand(nursery, &probe);
  assert_int_equal(after(policy, "e"), CURFEW_BREAKER_OPEN);
  curfew_nursery_close(nursery, NULL);
  assert_int_equal(log, 122332);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      FROZEN_TEST(it_opens_at_the_ratio_but_not_before_the_minimum_of_calls),
      FROZEN_TEST(timeouts_can_have_a_ratio_of_their_own),
      FROZEN_TEST(calls_leave_the_window_a_tenth_at_a_time),
      FROZEN_TEST(all_the_probes_must_pass_and_one_failure_opens_it_again),
      FROZEN_TEST(a_probe_holds_its_turn_until_it_is_cancelled_or_has_had_its_time),
      FROZEN_TEST(only_what_the_dependency_did_is_counted),
      FROZEN_TEST(a_dependency_that_has_taken_every_thread_opens_it),
      FROZEN_TEST(a_retry_around_it_waits_only_if_that_brings_a_probe),
      FROZEN_TEST(a_hedge_that_it_refuses_leaves_the_probe_running),
      FROZEN_TEST(each_change_of_state_is_an_event_and_a_callback),
      POLICY_TEST(no_call_is_miscounted_when_threads_share_it),
      POLICY_TEST(a_thaw_does_not_leave_it_open_for_the_time_that_was_skipped),
      POLICY_TEST(numbers_out_of_range_are_refused),
      FROZEN_TEST(changes_are_heard_in_order_however_slow_the_listener),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
