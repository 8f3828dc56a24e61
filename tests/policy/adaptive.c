#include "policy/fixtures.h"
#include "support/isolation.h"
#include "support/threads.h"

#include <math.h>

#define OPTS(...) CURFEW_OPTS(curfew_adaptive_opts, __VA_ARGS__)

static curfew_policy *adaptive(const curfew_adaptive_opts *opts) {
  curfew_policy *policy = NULL;
  assert_int_equal(curfew_policy_adaptive(opts, &policy), 0);
  return keep(policy);
}

static int call_taking(const curfew_policy *policy, curfew_duration duration) {
  return curfew_call(policy, AMPLE, take, AS_RESULT(duration), NULL, NULL);
}

struct store {
  curfew_duration estimate;
  curfew_duration sample;
  int samples;
};

static curfew_duration get_estimate(void *store, const char *key) {
  (void)key;
  return ((struct store *)store)->estimate;
}

static void put_sample(void *store, const char *key, curfew_duration sample) {
  assert_string_equal(key, "");
  ((struct store *)store)->sample = sample;
  ((struct store *)store)->samples++;
}

static curfew_policy *with_store(struct store *store) {
  return adaptive(OPTS(.estimate = get_estimate, .record = put_sample, .context = store));
}

TEST(the_budget_is_a_multiple_of_the_estimate_between_floor_and_ceiling) {
  struct store store = {0};
  const curfew_policy *policy = with_store(&store);
  const curfew_duration cases[][2] = {{0, CURFEW_SEC(30)},
                                      {-1, CURFEW_SEC(30)},
                                      {1, CURFEW_MS(25)},
                                      {CURFEW_MS(300), CURFEW_MS(450)},
                                      {INT64_MAX, CURFEW_SEC(30)}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    store.estimate = cases[i][0];
    assert_int_equal(curfew_adaptive_budget(policy, "any"), cases[i][1]);
  }
  assert_int_equal(curfew_adaptive_budget(timeout_policy(1, NULL), NULL), -EINVAL);
}

TEST(a_success_a_slow_error_and_its_own_timeout_are_samples) {
  struct store store = {.estimate = CURFEW_MS(200)};
  const curfew_policy *policy = with_store(&store);
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, &result), -ETIMEDOUT);
  assert_int_equal(result.budget, CURFEW_MS(300));
  assert_int_equal(store.sample, CURFEW_MS(300));
  store.estimate = 0;
  assert_int_equal(call_taking(policy, CURFEW_MS(1)), 0);
  assert_int_equal(store.sample, CURFEW_MS(1));
  store.estimate = CURFEW_MS(100);
  assert_int_equal(call(policy, AMPLE, fail_after, CURFEW_MS(120)).code, -EIO);
  assert_int_equal(store.sample, CURFEW_MS(120));
  assert_int_equal(call(policy, AMPLE, fail_after, CURFEW_MS(99)).code, -EIO);
  assert_int_equal(store.samples, 3);
}

TEST(the_limit_stays_at_the_ceiling_until_there_are_enough_samples) {
  const curfew_policy *policy = adaptive(NULL);
  assert_int_equal(call_taking(policy, CURFEW_MS(1)), 0);
  for (int samples = 1; samples < 20; samples++) {
    assert_int_equal(curfew_adaptive_budget(policy, NULL), CURFEW_SEC(30));
    assert_int_equal(call_taking(policy, CURFEW_MS(200)), 0);
  }
  assert_in_range(curfew_adaptive_budget(policy, NULL), CURFEW_MS(800), CURFEW_MS(900));

  const curfew_policy *hasty[] = {adaptive(OPTS(.min_samples = 2)), adaptive(OPTS(.window = 2))};
  for (size_t i = 0; i < COUNT_OF(hasty); i++) {
    call_taking(hasty[i], CURFEW_MS(1));
    assert_int_equal(curfew_adaptive_budget(hasty[i], NULL), CURFEW_SEC(30));
    call_taking(hasty[i], CURFEW_MS(1));
    assert_int_equal(curfew_adaptive_budget(hasty[i], NULL), CURFEW_MS(25));
  }
}

TEST(an_outage_of_quick_errors_leaves_the_limit_as_it_was) {
  const curfew_policy *policy = adaptive(NULL);
  for (int successes = 0; successes <= 50; successes += 50) {
    for (int i = 0; i < successes; i++) {
      assert_int_equal(call_taking(policy, CURFEW_MS(100)), 0);
    }
    const curfew_duration before = curfew_adaptive_budget(policy, NULL);
    for (int i = 0; i < 300; i++) {
      call(policy, AMPLE, fail_after, CURFEW_MS(i % 50));
    }
    assert_int_equal(curfew_adaptive_budget(policy, NULL), before);
  }
}

static int succeed_when_stopped(void *arg, curfew_attempt *attempt) {
  sleep_for_good(arg, attempt);
  return 0;
}

TEST(a_callers_cancel_or_tighter_deadline_is_no_sample) {
  struct store store = {0};
  const curfew_policy *policy = with_store(&store);
  assert_timed_cancel_ends(call_taking(policy, AMPLE));
  assert_virtually_times_out(SHORT, call_taking(policy, AMPLE));
  assert_int_equal(curfew_call(policy, SHORT, sleep_for_good, NULL, NULL, NULL), -ETIMEDOUT);
  assert_int_equal(call(policy, SHORT, succeed_when_stopped, 0).flags, CURFEW_RESULT_LATE);
  assert_int_equal(store.samples, 0);
}

TEST(numbers_out_of_range_are_refused) {
  const curfew_adaptive_opts *bad[] = {
      OPTS(.multiplier = -1),        OPTS(.multiplier = NAN),        OPTS(.floor = -1),
      OPTS(.ceiling = CURFEW_MS(1)), OPTS(.quantile = 99),           OPTS(.weight = 2),
      OPTS(.window = 1000001),       OPTS(.estimate = get_estimate), OPTS(.min_samples = 201)};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    curfew_policy *policy = NULL;
    assert_int_equal(curfew_policy_adaptive(bad[i], &policy), -EINVAL);
  }
}

TEST(the_adaptive_limit_rises_after_timeouts_and_comes_back_down) {
  const curfew_policy *policy = adaptive(NULL);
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

static const curfew_policy *busy_policy;
static atomic_bool forks_done;

static void *record_samples(void *unused) {
  while (!forks_done) {
    call_taking(busy_policy, 0);
  }
  return unused;
}

static int take_five_frozen_seconds(void *arg, curfew_attempt *attempt) {
  (void)arg;
  (void)attempt;
  return curfew_clock_advance(CURFEW_SEC(5));
}

static void learn_from_one_call(void) {
  REQUIRE(curfew_clock_freeze(NULL) == 0);
  REQUIRE(curfew_call(busy_policy, AMPLE, take_five_frozen_seconds, NULL, NULL, NULL) == 0);
  REQUIRE(curfew_adaptive_budget(busy_policy, NULL) == CURFEW_SEC(22.5));
}

TEST(a_child_forked_while_a_sample_is_being_recorded_still_learns) {
  if (SANITIZED) {
    skip();
  }
  busy_policy = adaptive(OPTS(.floor = CURFEW_SEC(10), .weight = 1, .min_samples = 1));
  const pthread_t recorder = start_thread(record_samples, NULL);
  for (int i = 0; i < 100; i++) {
    run_in_child(learn_from_one_call);
  }
  forks_done = true;
  join_thread(recorder);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(the_budget_is_a_multiple_of_the_estimate_between_floor_and_ceiling),
      FROZEN_TEST(a_success_a_slow_error_and_its_own_timeout_are_samples),
      FROZEN_TEST(a_callers_cancel_or_tighter_deadline_is_no_sample),
      FROZEN_TEST(the_limit_stays_at_the_ceiling_until_there_are_enough_samples),
      FROZEN_TEST(an_outage_of_quick_errors_leaves_the_limit_as_it_was),
      POLICY_TEST(numbers_out_of_range_are_refused),
      FROZEN_TEST(the_adaptive_limit_rises_after_timeouts_and_comes_back_down),
      POLICY_TEST(a_child_forked_while_a_sample_is_being_recorded_still_learns),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
