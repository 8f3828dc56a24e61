/* The interrupt and unsafe strategies. */
#include "policy/fixtures.h"
#include "support/threads.h"

#include <poll.h>
#include <signal.h>

static int block(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  return poll(NULL, 0, 60000) < 0 ? -errno : 0;
}

TEST(a_blocking_system_call_fails_with_eintr) {
  const curfew_policy *policy = STRATEGY(CURFEW_INTERRUPT);
  curfew_result result = EMPTY_RESULT;
  const int64_t start = clock_ns();
  assert_int_equal(curfew_call(policy, ROOMY, block, NULL, NULL, &result), -ETIMEDOUT);
  assert_took(start, ROOMY);
  assert_int_equal(result.code, -EINTR);
  assert_cancel_ends(curfew_call(policy, AMPLE, block, NULL, NULL, NULL));
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_eio, NULL, NULL, NULL), -EIO);
}

static int block_after_the_first_signal(void *delay, curfew_attempt *attempt) {
  spin_for((intptr_t)delay);
  return block(NULL, attempt);
}

TEST(no_signal_is_missed_and_none_strays) {
  const curfew_policy *policy = STRATEGY(CURFEW_INTERRUPT);
  for (int i = 0; i < 100; i++) {
    const int64_t start = clock_ns();
    assert_int_equal(curfew_call(policy, CURFEW_US(500), block_after_the_first_signal,
                                 AS_RESULT(i * 20000), NULL, NULL),
                     -ETIMEDOUT);
    assert_took(start, CURFEW_US(500));
    assert_int_equal(poll(NULL, 0, 2), 0);
  }
}

static void count_signal(int signal) {
  (void)signal;
  ++released;
}

TEST(the_hosts_mask_and_handler_keep_their_meaning) {
  const int number = SIGRTMIN + 1;
  signal(number, count_signal);
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  pthread_sigmask(SIG_BLOCK, &set, NULL);
  const curfew_policy *policy =
      timeout_policy(SHORT, TIMEOUT_OPTS(.strategy = CURFEW_INTERRUPT, .signal = number));
  assert_int_equal(curfew_call(policy, AMPLE, block, NULL, NULL, NULL), -ETIMEDOUT);
  sigset_t after;
  pthread_sigmask(SIG_UNBLOCK, &set, &after);
  assert_true(sigismember(&after, number));
  assert_int_equal(released, 0);
  struct sigaction ours;
  sigaction(number, NULL, &ours);
  assert_int_equal(ours.sa_flags & SA_NODEFER, 0); /* or a slow handler would nest without end */
  raise(number);
  assert_int_equal(released, 1);
}

TEST(a_pool_thread_can_be_interrupted) {
  const curfew_policy *policy = timeout_policy(
      SHORT, TIMEOUT_OPTS(.strategy = CURFEW_WALK_AWAY, .inner = STRATEGY(CURFEW_INTERRUPT)));
  assert_int_equal(curfew_call(policy, AMPLE, block, NULL, NULL, NULL), -ETIMEDOUT);
  assert_eventually(abandoned_counts().running == 0);
}

static void skip_if_signals_are_deferred(void) {
#ifdef __SANITIZE_THREAD__
  print_message("ThreadSanitizer holds signals back until the next intercepted call\n");
  skip();
#endif
}

static int spin(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  for (volatile bool go = true; go;) {
  }
  return 0;
}

static int make_a_value_and_spin(void *arg, curfew_attempt *attempt) {
  succeed(arg, attempt);
  curfew_enter(AMPLE, NULL);
  return spin(arg, attempt);
}

TEST(unsafe_jumps_out_of_a_loop_or_a_system_call) {
  skip_if_signals_are_deferred();
  const curfew_policy *policy = STRATEGY(CURFEW_UNSAFE);
  const int64_t start = clock_ns();
  assert_int_equal(curfew_call(policy, ROOMY, make_a_value_and_spin, NULL,
                               CALL_OPTS(.dispose = dispose_value), NULL),
                   -ETIMEDOUT);
  assert_took(start, ROOMY);
  assert_int_equal(disposed, 1);
  assert_times_out(SHORT, curfew_call(policy, AMPLE, block, NULL, NULL, NULL));
  assert_cancel_ends(curfew_call(policy, AMPLE, spin, NULL, NULL, NULL));
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_eio, NULL, NULL, NULL), -EIO);
  sigset_t mask;
  pthread_sigmask(SIG_BLOCK, NULL, &mask);
  assert_false(sigismember(&mask, SIGRTMAX - 4));
}

static int work_in_a_shield(void *arg, curfew_attempt *attempt) {
  const curfew_token shield = curfew_enter(AMPLE, SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD));
  spin_for(ROOMY + SHORT);
  ++runs;
  curfew_leave(shield, NULL);
  return spin(arg, attempt);
}

TEST(unsafe_waits_for_a_shield_to_end) {
  skip_if_signals_are_deferred();
  assert_int_equal(curfew_call(STRATEGY(CURFEW_UNSAFE), ROOMY, work_in_a_shield, NULL, NULL, NULL),
                   -ETIMEDOUT);
  assert_int_equal(runs, 1);
}

static int call_and_then_spin(void *arg, curfew_attempt *attempt) {
  curfew_call(NULL, AMPLE, finish_late, NULL, CALL_OPTS(.dispose = dispose_value), NULL);
  return spin(arg, attempt);
}

TEST(unsafe_does_not_jump_over_a_nested_call) {
  skip_if_signals_are_deferred();
  assert_int_equal(
      curfew_call(STRATEGY(CURFEW_UNSAFE), ROOMY, call_and_then_spin, NULL, NULL, NULL),
      -ETIMEDOUT);
  assert_int_equal(disposed, 1);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(a_blocking_system_call_fails_with_eintr),
      POLICY_TEST(no_signal_is_missed_and_none_strays),
      POLICY_TEST(the_hosts_mask_and_handler_keep_their_meaning),
      POLICY_TEST(a_pool_thread_can_be_interrupted),
      POLICY_TEST(unsafe_jumps_out_of_a_loop_or_a_system_call),
      POLICY_TEST(unsafe_waits_for_a_shield_to_end),
      POLICY_TEST(unsafe_does_not_jump_over_a_nested_call),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
