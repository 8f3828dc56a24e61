/* Calls that one thread steps, as an event loop would. */
#include "policy/fixtures.h"
#include "support/threads.h"

#include <pthread.h>

enum { MOST = 4096 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static curfew_strand *due[MOST];
static size_t due_count;

static void schedule(void *context, curfew_strand *strand) {
  (void)context;
  pthread_mutex_lock(&lock);
  due[due_count++] = strand;
  pthread_mutex_unlock(&lock);
}

static curfew_strand *take_due(void) {
  pthread_mutex_lock(&lock);
  curfew_strand *strand = due_count != 0 ? due[--due_count] : NULL;
  pthread_mutex_unlock(&lock);
  return strand;
}

static curfew_strand *next_due(void) {
  curfew_strand *strand = NULL;
  assert_eventually(strand != NULL || (strand = take_due()) != NULL);
  return strand;
}

static curfew_strand *new_strand(const curfew_policy *policy, curfew_duration budget,
                                 uint64_t flags) {
  curfew_strand *strand = NULL;
  assert_int_equal(
      curfew_strand_new(policy, budget, fail_with_eio, NULL,
                        CALL_OPTS(.dispose = dispose_value, .release = count_release),
                        CURFEW_OPTS(curfew_strand_opts, .schedule = schedule, .flags = flags),
                        &strand),
      0);
  return strand;
}

#define assert_step(strand, code, kind)                                                            \
  assert_int_equal(curfew_strand_step(strand, code, NULL), kind)

/* Takes the last step. */
static curfew_result finish(curfew_strand *strand, int code) {
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_strand_step(strand, code, &result), CURFEW_STEP_DONE);
  assert_int_equal(curfew_strand_free(strand), 0);
  return result;
}

TEST(a_thousand_calls_back_off_on_one_thread) {
  const curfew_policy *policy = RETRY(.delay = HOUR, .inner = BREAKER(.min_calls = MOST));
  freeze();
  for (int i = 0; i < 1000; i++) {
    curfew_strand *strand = new_strand(policy, CURFEW_FOREVER, 0);
    assert_step(strand, 0, CURFEW_STEP_ATTEMPT);
    assert_step(strand, -EIO, CURFEW_STEP_WAIT);
    assert_int_equal(curfew_current(), 0);
  }
  curfew_clock_advance(HOUR - 1);
  assert_null(take_due());
  curfew_clock_advance(1);
  for (int i = 0; i < 1000; i++) {
    curfew_strand *strand = next_due();
    assert_step(strand, 0, CURFEW_STEP_ATTEMPT);
    curfew_attempt *attempt = curfew_strand_attempt(strand, NULL);
    attempt->value = make_value((int)attempt->number);
    const curfew_result result = finish(strand, 7);
    assert_true(result.code == 7 && result.elapsed == HOUR && take_value(result.value) == 2);
  }
  assert_true(released == 1000 && runs == 0);
  assert_thaws_clean();
}

static void *step_elsewhere(void *strand) {
  return AS_RESULT(curfew_strand_step(strand, -ETIMEDOUT, NULL));
}

TEST(an_attempt_obeys_its_token_and_any_thread_may_take_the_next_step) {
  curfew_strand *strand =
      new_strand(RETRY(.delay = -1, .inner = timeout_policy(ROOMY, NULL)), AMPLE, 0);
  const int64_t start = clock_ns();
  assert_step(strand, 0, CURFEW_STEP_ATTEMPT);
  curfew_token scope = 0;
  assert_non_null(curfew_strand_attempt(strand, &scope));
  assert_eventually(curfew_token_check(scope) == -ETIMEDOUT);
  assert_took(start, ROOMY);
  assert_int_equal(join_thread(start_thread(step_elsewhere, strand)), CURFEW_STEP_ATTEMPT);
  assert_int_equal(finish(strand, 0).attempts, 2);
}

/* Starts a call under a policy that branches, and returns the strand of its attempt. */
static curfew_strand *branch_of(curfew_strand *first) {
  assert_step(first, 0, CURFEW_STEP_WAIT);
  curfew_strand *branch = next_due();
  assert_ptr_not_equal(branch, first);
  assert_step(branch, 0, CURFEW_STEP_ATTEMPT);
  return branch;
}

TEST(a_value_counts_by_when_it_came_and_not_by_when_the_caller_looked) {
  const curfew_policy *policy = STRATEGY(CURFEW_WALK_AWAY);
  freeze();
  for (curfew_duration taken = SHORT - 1; taken <= SHORT; taken++) {
    curfew_strand *first = new_strand(policy, SHORT, 0);
    curfew_strand *branch = branch_of(first);
    curfew_clock_advance(taken);
    finish(branch, 7);
    curfew_clock_advance(HOUR);
    const curfew_result result = finish(next_due(), 0);
    assert_int_equal(result.outcome, taken < SHORT ? CURFEW_OUTCOME_OK : CURFEW_OUTCOME_TIMEOUT);
    assert_int_equal(result.flags, taken < SHORT ? 0 : CURFEW_RESULT_ABANDONED);
  }
  assert_thaws_clean();
}

TEST(only_abandoned_strands_count_against_the_default) {
  const curfew_policy *policy = STRATEGY(CURFEW_WALK_AWAY);
  curfew_strand *branches[2 * CURFEW_WALK_AWAY_THREADS];
  freeze();
  for (size_t i = 0; i < COUNT_OF(branches); i++) {
    branches[i] = branch_of(new_strand(policy, SHORT, 0));
  }
  curfew_clock_advance(SHORT);
  for (size_t i = 0; i < COUNT_OF(branches); i++) {
    assert_int_equal(finish(next_due(), 0).flags, CURFEW_RESULT_ABANDONED);
  }
  assert_step(new_strand(policy, SHORT, 0), 0, CURFEW_STEP_WAIT);
  curfew_clock_advance(SHORT);
  assert_int_equal(finish(next_due(), 0).refusal, CURFEW_REFUSAL_NO_THREAD);
  assert_int_equal(released, 1);
  for (size_t i = 0; i < COUNT_OF(branches); i++) {
    curfew_strand_attempt(branches[i], NULL)->value = make_value(1);
    finish(branches[i], 0);
  }
  assert_int_equal(disposed, COUNT_OF(branches));
  finish(branch_of(new_strand(policy, SHORT, 0)), 7);
  curfew_clock_advance(0);
  assert_int_equal(finish(next_due(), 0).code, 7);
  assert_thaws_clean();
}

TEST(the_step_calls_the_function_if_asked_or_if_the_strategy_needs_the_thread) {
  assert_int_equal(finish(new_strand(NULL, AMPLE, CURFEW_STRAND_CALLS_FN), 0).code, -EIO);
  assert_int_equal(finish(new_strand(STRATEGY(CURFEW_CLOSEABLE), AMPLE, 0), 0).code, -EIO);
  const uint64_t flags = CURFEW_STRAND_CALLS_FN | CURFEW_STRAND_BLOCKS;
  assert_int_equal(finish(new_strand(RETRY(.delay = 1000), AMPLE, flags), 0).attempts, 4);
  assert_int_equal(runs, 6);
}

TEST(a_strand_that_is_misused_is_left_as_it_was) {
  curfew_strand *strand = NULL;
  assert_int_equal(curfew_strand_new(NULL, AMPLE, succeed, NULL,
                                     CALL_OPTS(.release = count_release), NULL, &strand),
                   -EINVAL);
  assert_int_equal(released, 0);
  assert_int_equal(curfew_strand_free(new_strand(NULL, AMPLE, 0)), 0);
  assert_int_equal(released, 1);

  freeze();
  strand = new_strand(RETRY(.delay = SHORT), AMPLE, 0);
  assert_null(curfew_strand_attempt(strand, NULL));
  assert_step(strand, 0, CURFEW_STEP_ATTEMPT);
  assert_int_equal(curfew_strand_free(strand), -EBUSY);
  assert_step(strand, -EIO, CURFEW_STEP_WAIT);
  assert_step(strand, 0, -EBUSY);
  curfew_clock_advance(SHORT);
  assert_step(next_due(), 0, CURFEW_STEP_ATTEMPT);
  assert_step(strand, 0, CURFEW_STEP_DONE);
  assert_step(strand, 0, -EALREADY);
  assert_int_equal(curfew_strand_free(strand), 0);
  assert_thaws_clean();
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(a_thousand_calls_back_off_on_one_thread),
      POLICY_TEST(an_attempt_obeys_its_token_and_any_thread_may_take_the_next_step),
      POLICY_TEST(a_value_counts_by_when_it_came_and_not_by_when_the_caller_looked),
      POLICY_TEST(only_abandoned_strands_count_against_the_default),
      POLICY_TEST(the_step_calls_the_function_if_asked_or_if_the_strategy_needs_the_thread),
      POLICY_TEST(a_strand_that_is_misused_is_left_as_it_was),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
