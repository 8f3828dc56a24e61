#include "policy/fixtures.h"
#include "support/isolation.h"
#include "support/threads.h"

static curfew_bulkhead_counts counts_of(const curfew_policy *policy) {
  curfew_bulkhead_counts counts = {.size = sizeof counts};
  assert_int_equal(curfew_bulkhead_count(policy, &counts), 0);
  return counts;
}

TEST(calls_run_up_to_the_cap_queue_in_order_and_are_then_refused_at_once) {
  const curfew_policy *policy = BULKHEAD(2, .queue = 3);
  curfew_nursery *nursery = new_nursery();
  struct errand errands[5];
  for (size_t i = 0; i < COUNT_OF(errands); i++) {
    errands[i] = (struct errand){policy, AMPLE, take, CURFEW_SEC(1), {0}};
    send_errand(nursery, &errands[i]);
  }
  const curfew_result refused = call(policy, AMPLE, take, 0);
  assert_true(refused.code == -EBUSY && refused.elapsed == 0 && refused.attempts == 0);
  assert_int_equal(refused.refusal, CURFEW_REFUSAL_BULKHEAD_FULL);
  const curfew_bulkhead_counts counts = counts_of(policy);
  assert_true(counts.running == 2 && counts.queued == 3 && counts.refused == 1 && runs == 2);

  curfew_nursery_close(nursery, NULL);
  for (int64_t i = 0; i < 5; i++) {
    assert_int_equal(errands[i].result.code, 0);
    const int64_t ahead = i / 2; /* pairs, each of which came 2 ns sooner */
    assert_int_equal(errands[i].result.elapsed, CURFEW_SEC(ahead + 1) - 2 * ahead);
  }
  assert_int_equal(counts_of(policy).running + counts_of(policy).queued, 0);
}

TEST(the_queue_obeys_the_deadline_a_cancel_and_its_own_limit) {
  const curfew_policy *policy = BULKHEAD(1, .queue = 1, .max_wait = ROOMY);
  curfew_nursery *nursery = new_nursery();
  struct errand holder = {policy, AMPLE, take, CURFEW_SEC(10), {0}};
  send_errand(nursery, &holder);

  const curfew_result expired = call(policy, SHORT, take, 0);
  assert_true(expired.outcome == CURFEW_OUTCOME_TIMEOUT && expired.elapsed == SHORT);
  assert_int_equal(expired.refusal, CURFEW_REFUSAL_BULKHEAD_FULL);
  assert_timed_cancel_ends(curfew_call(policy, AMPLE, take, NULL, NULL, NULL));
  const curfew_result weary = call(policy, AMPLE, take, 0);
  assert_true(weary.code == -EBUSY && weary.elapsed == ROOMY);
  assert_true(counts_of(policy).queued == 0 && counts_of(policy).refused == 3 && runs == 1);
  curfew_nursery_close(nursery, NULL);
}

TEST(abandoned_work_keeps_its_place_only_if_the_bulkhead_is_inside) {
  const curfew_policy *outside = BULKHEAD(1, .inner = STRATEGY(CURFEW_WALK_AWAY));
  const curfew_policy *inside = timeout_policy(
      AMPLE, TIMEOUT_OPTS(.strategy = CURFEW_WALK_AWAY, .inner = BULKHEAD(1, .queue = 0)));
  call(outside, SHORT, stick_at_gate, 0);
  call(inside, SHORT, stick_at_gate, 0);
  assert_int_equal(call(outside, AMPLE, take, 0).code, 0);
  assert_int_equal(call(inside, AMPLE, take, 0).refusal, CURFEW_REFUSAL_BULKHEAD_FULL);
}

static const curfew_policy *shared;
static atomic_int inside_now;
static atomic_bool overfull;

static int crowd_in(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  if (++inside_now > 3) {
    overfull = true;
  }
  plain_sleep(CURFEW_US(50));
  --inside_now;
  return 0;
}

static int jostle(void *arg) {
  uint64_t seed = (uintptr_t)arg;
  for (int i = 0; i < 300; i++) {
    const curfew_duration budget = (curfew_duration)(next_random(&seed) % 600000);
    runs += curfew_call(shared, budget, crowd_in, NULL, NULL, NULL) == 0;
  }
  return 0;
}

TEST(no_place_is_lost_or_shared_when_deadlines_race_with_handovers) {
  shared = BULKHEAD(3, .queue = 6);
  curfew_task tasks[12];
  for (size_t i = 0; i < COUNT_OF(tasks); i++) {
    tasks[i] = (curfew_task){jostle, AS_RESULT((int64_t)i + 1)};
  }
  assert_int_equal(curfew_parallel(tasks, COUNT_OF(tasks), NULL, NULL, NULL), 0);
  const curfew_bulkhead_counts counts = counts_of(shared);
  assert_true(!overfull && runs > 0 && counts.refused > 0);
  assert_int_equal(counts.running + counts.queued, 0);
}

static void use_a_place(void) { REQUIRE(curfew_call(shared, AMPLE, take, NULL, NULL, NULL) == 0); }

static int fork_inside(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  run_in_child(use_a_place);
  return curfew_call(shared, AMPLE, take, NULL, NULL, NULL);
}

TEST(a_forked_child_finds_every_place_free) {
  shared = BULKHEAD(1, .queue = 0);
  assert_int_equal(curfew_call(shared, AMPLE, fork_inside, NULL, NULL, NULL), -EBUSY);
}

TEST(numbers_out_of_range_are_refused) {
  curfew_policy *policy = NULL;
  assert_int_equal(curfew_policy_bulkhead(0, NULL, &policy), -EINVAL);
  assert_int_equal(
      curfew_policy_bulkhead(1, CURFEW_OPTS(curfew_bulkhead_opts, .max_wait = -1), &policy),
      -EINVAL);
  curfew_bulkhead_counts counts = {.size = sizeof counts};
  assert_int_equal(curfew_bulkhead_count(RETRY(.delay = -1), &counts), -EINVAL);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      FROZEN_TEST(calls_run_up_to_the_cap_queue_in_order_and_are_then_refused_at_once),
      FROZEN_TEST(the_queue_obeys_the_deadline_a_cancel_and_its_own_limit),
      FROZEN_TEST(abandoned_work_keeps_its_place_only_if_the_bulkhead_is_inside),
      POLICY_TEST(no_place_is_lost_or_shared_when_deadlines_race_with_handovers),
      POLICY_TEST(a_forked_child_finds_every_place_free),
      POLICY_TEST(numbers_out_of_range_are_refused),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
