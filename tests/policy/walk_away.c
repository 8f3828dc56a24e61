#include "policy/fixtures.h"
#include "support/isolation.h"
#include "support/resources.h"
#include "support/threads.h"

#include <stdlib.h>
#include <string.h>

#define OWNED CALL_OPTS(.dispose = dispose_value, .release = count_release)

static void exit_with_work_stuck(void) {
  curfew_policy *policy = NULL;
  REQUIRE(curfew_policy_timeout(ROOMY, TIMEOUT_OPTS(.strategy = CURFEW_WALK_AWAY), &policy) == 0);
  REQUIRE(curfew_call(policy, AMPLE, stick_at_gate, NULL, NULL, NULL) == -ETIMEDOUT);
  exit(0);
}

TEST(abandoned_work_does_not_delay_exit) {
  const int64_t start = clock_ns();
  run_in_child(exit_with_work_stuck);
  assert_took(start, ROOMY);
}

TEST(a_value_or_an_error_in_time_comes_back) {
  const curfew_policy *policy = STRATEGY(CURFEW_WALK_AWAY);
  curfew_result result = EMPTY_RESULT;
  for (int i = 0; i < 200; i++) {
    assert_int_equal(curfew_call(policy, AMPLE, succeed, NULL, OWNED, &result), 7);
    assert_int_equal(take_value(result.value), 42);
    assert_int_equal(released, i + 1);
  }
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_eio, NULL, NULL, &result), -EIO);
  assert_int_equal(count_threads_named("curfew-walk"), 1);
}

TEST(the_worker_obeys_the_callers_scope) {
  const curfew_policy *policy = STRATEGY(CURFEW_WALK_AWAY);
  assert_virtually_times_out(SHORT, curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, NULL));
  assert_timed_cancel_ends(curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, NULL));
  assert_eventually(abandoned_counts().running == 0);
}

static atomic_int seen;

static void note_result(void *context, const curfew_result *result) {
  const bool right = context == &seen && result->code == 7 && released == 0 &&
                     result->flags == CURFEW_RESULT_LATE && strcmp(result->key, "slow") == 0;
  const int number = take_value(result->value);
  seen = right ? number : -1;
}

static int watch(void *finish_first, void *arg, curfew_result *result,
                 curfew_abandoned *abandoned) {
  (void)arg;
  assert_int_equal(result->flags, CURFEW_RESULT_ABANDONED);
  assert_int_equal(abandoned_counts().running, 1);
  if (finish_first != NULL) {
    open_gate();
    assert_eventually(abandoned_counts().running == 0);
  }
  assert_int_equal(curfew_abandoned_watch(abandoned, note_result, &seen), 0);
  assert_int_equal(curfew_abandoned_watch(abandoned, note_result, NULL), -EALREADY);
  return CURFEW_KEEP_TIMEOUT;
}

static void abandon_and_watch(void *finish_first) {
  char key[] = "slow";
  seen = 0;
  const uint64_t before = abandoned_counts().total;
  curfew_policy *policy = NULL;
  assert_int_equal(curfew_policy_timeout(ROOMY,
                                         TIMEOUT_OPTS(.strategy = CURFEW_WALK_AWAY, .threads = 1,
                                                      .on_timeout = watch, .context = finish_first),
                                         &policy),
                   0);
  const int64_t start = curfew_now().ns;
  assert_int_equal(
      curfew_call(policy, AMPLE, stick_at_gate, NULL,
                  CALL_OPTS(.key = key, .dispose = dispose_value, .release = count_release), NULL),
      -ETIMEDOUT);
  assert_virtually_took(start, ROOMY);
  curfew_policy_free(policy);
  key[0] = 'X';
  open_gate();
  assert_eventually(released == 1);
  assert_int_equal(seen, 42);
  assert_int_equal(disposed, 0);
  assert_int_equal(abandoned_counts().total, before + 1);
  assert_eventually(count_threads_named("curfew-pool") == 0);
}

TEST(a_watcher_gets_the_eventual_result) { abandon_and_watch(NULL); }

TEST(a_watcher_gets_a_result_that_came_during_the_hook) { abandon_and_watch(&seen); }

static int read_arg_later(void *arg, curfew_attempt *attempt) {
  (void)attempt;
  wait_at_gate();
  seen = *(int *)arg;
  return 0;
}

TEST(an_argument_must_be_accounted_for) {
  const curfew_policy *policy = RETRY(.inner = STRATEGY(CURFEW_WALK_AWAY));
  int local = 99;
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_eio, &local, NULL, &result), -EINVAL);
  assert_non_null(strstr(result.why, "arg_size"));
  assert_int_equal(
      curfew_call(policy, ROOMY, read_arg_later, &local, CALL_OPTS(.arg_size = sizeof local), NULL),
      -ETIMEDOUT);
  local = 0;
  open_gate();
  assert_eventually(seen == 99);
  assert_int_equal(curfew_call(policy, AMPLE, succeed, &local,
                               CALL_OPTS(.flags = CURFEW_CALL_STATIC_ARG, .dispose = dispose_value),
                               NULL),
                   7);
}

static int call_and_stick(void *policy) {
  curfew_result result = EMPTY_RESULT;
  curfew_call(policy, ROOMY, stick_at_gate, NULL, OWNED, &result);
  return result.outcome == CURFEW_OUTCOME_TIMEOUT && result.elapsed == ROOMY ? 0 : -EIO;
}

static const curfew_policy *full_pool;

static void call_after_a_fork(void) {
  REQUIRE(abandoned_counts().running == 0);
  REQUIRE(curfew_call(full_pool, GENEROUS, fail_with_eio, NULL, NULL, NULL) == -EIO);
}

TEST(a_hundred_stuck_jobs_take_four_threads_and_lose_nothing) {
  curfew_policy *policy =
      timeout_policy(AMPLE, TIMEOUT_OPTS(.strategy = CURFEW_WALK_AWAY, .threads = 4));
  curfew_task callers[100];
  for (size_t i = 0; i < COUNT_OF(callers); i++) {
    callers[i] = (curfew_task){call_and_stick, policy};
  }
  assert_int_equal(curfew_parallel(callers, COUNT_OF(callers), NULL, NULL, NULL), 0);
  assert_int_equal(count_threads_named("curfew-pool"), 4);
  assert_int_equal(runs, 4);
  assert_int_equal(abandoned_counts().running, 4);
  assert_int_equal(released, 96);
  assert_int_equal(disposed, 0);
  if (!SANITIZED) {
    full_pool = policy;
    run_in_child(call_after_a_fork);
  }
  open_gate();
  assert_eventually(released == 100);
  assert_int_equal(disposed, 4);
}

static int finish_at_the_deadline(void *arg, curfew_attempt *attempt) {
  spin_for(curfew_remaining(curfew_current_deadline()) + (intptr_t)arg);
  return succeed(NULL, attempt);
}

TEST(a_value_that_races_the_deadline_is_returned_or_disposed_of_once) {
  const curfew_policy *policy = STRATEGY(CURFEW_WALK_AWAY);
  uint64_t seed = 1;
  int returned = 0;
  int calls = 0;
  for (; calls < 1000 || (calls < 20000 && (returned == 0 || disposed == 0)); calls++) {
    curfew_result result = EMPTY_RESULT;
    void *offset = AS_RESULT((int64_t)(next_random(&seed) % 400000) - 150000);
    if (curfew_call(policy, CURFEW_US(300), finish_at_the_deadline, offset, OWNED, &result) == 7) {
      returned += take_value(result.value) == 42;
    }
  }
  assert_eventually(released == calls);
  assert_int_equal(returned + disposed, made);
  assert_true(returned > 0 && disposed > 0);
}

TEST(walking_away_is_an_event) {
  const curfew_sink sink = curfew_sink_collector(NULL);
  curfew_call(STRATEGY(CURFEW_WALK_AWAY), ROOMY, stick_at_gate, NULL,
              CALL_OPTS(.key = "stuck", .dispose = dispose_value), NULL);
  const curfew_event left = next_event(sink, CURFEW_EVENT_ABANDONED);
  const curfew_event call = next_event(sink, CURFEW_EVENT_CALL);
  curfew_sink_remove(sink, 0);
  assert_string_equal(left.name, "stuck");
  assert_string_equal(left.strategy, "walk_away");
  assert_int_equal(left.outcome, CURFEW_OUTCOME_TIMEOUT);
  assert_int_equal(left.parent, call.id);
}

static void call_from_a_timer(void *policy) {
  seen = curfew_call(policy, AMPLE, fail_with_eio, NULL, NULL, NULL);
}

TEST(a_timer_callback_is_refused_before_anything_runs) {
  curfew_timer_start(NULL, curfew_now(), call_from_a_timer, STRATEGY(CURFEW_WALK_AWAY));
  assert_eventually(seen == -EDEADLK);
  assert_int_equal(runs, 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(abandoned_work_does_not_delay_exit),
      POLICY_TEST(a_value_or_an_error_in_time_comes_back),
      FROZEN_TEST(the_worker_obeys_the_callers_scope),
      FROZEN_TEST(a_watcher_gets_the_eventual_result),
      FROZEN_TEST(a_watcher_gets_a_result_that_came_during_the_hook),
      FROZEN_TEST(an_argument_must_be_accounted_for),
      FROZEN_TEST(a_hundred_stuck_jobs_take_four_threads_and_lose_nothing),
      POLICY_TEST(a_value_that_races_the_deadline_is_returned_or_disposed_of_once),
      FROZEN_TEST(walking_away_is_an_event),
      POLICY_TEST(a_timer_callback_is_refused_before_anything_runs),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
