#include "policy/fixtures.h"
#include "support/threads.h"

#include <signal.h>
#include <stdlib.h>

enum { kLength = 1 << 20 };

static int make_bytes(void *arg, curfew_attempt *attempt) {
  static unsigned char bytes[kLength];
  for (size_t i = 0; i < kLength; i++) {
    bytes[i] = (unsigned char)(i % 251);
  }
  ++runs;
  attempt->value = bytes;
  attempt->length = kLength;
  return (int)(intptr_t)arg;
}

TEST(bytes_and_the_whole_code_come_back) {
  const int codes[] = {100000, -100000};
  for (size_t i = 0; i < COUNT_OF(codes); i++) {
    curfew_result result = EMPTY_RESULT;
    assert_int_equal(curfew_call(STRATEGY(CURFEW_SUBPROCESS), AMPLE, make_bytes,
                                 AS_RESULT(codes[i]), NULL, &result),
                     codes[i]);
    assert_int_equal(result.flags, CURFEW_RESULT_COPIED);
    assert_int_equal(result.length, kLength);
    const unsigned char *bytes = result.value;
    for (size_t at = 0; at < kLength; at++) {
      assert_true(bytes[at] == at % 251);
    }
    assert_int_equal(bytes[kLength], 0);
    free(result.value);
  }
  assert_int_equal(runs, 0);
}

TEST(a_value_over_the_cap_is_an_error_and_a_copy_skips_the_disposer) {
  const curfew_call_opts *opts = CALL_OPTS(.dispose = dispose_value);
  assert_int_equal(curfew_call(timeout_policy(AMPLE, TIMEOUT_OPTS(.strategy = CURFEW_SUBPROCESS,
                                                                  .cap = kLength - 1)),
                               AMPLE, make_bytes, NULL, opts, NULL),
                   -EMSGSIZE);
  assert_int_equal(curfew_call(timeout_policy(AMPLE, TIMEOUT_OPTS(.strategy = CURFEW_SUBPROCESS,
                                                                  .cap = kLength)),
                               AMPLE, make_bytes, NULL, opts, NULL),
                   0);
  assert_int_equal(disposed, 0);
}

static int ignore_everything(void *arg, curfew_attempt *attempt) {
  signal(SIGTERM, SIG_IGN);
  return stick_at_gate(arg, attempt);
}

TEST(a_child_that_ignores_everything_is_dead_on_return) {
  int alive[2];
  assert_int_equal(pipe(alive), 0);
  const curfew_policy *policy = STRATEGY(CURFEW_SUBPROCESS);
  int64_t start = clock_ns();
  assert_int_equal(curfew_call(policy, ROOMY, ignore_everything, NULL, NULL, NULL), -ETIMEDOUT);
  assert_took(start, ROOMY);
  close(alive[1]);
  char byte = 0;
  assert_int_equal(read(alive[0], &byte, 1), 0);
  close(alive[0]);

  start = clock_ns();
  assert_int_equal(curfew_call(timeout_policy(ROOMY, TIMEOUT_OPTS(.strategy = CURFEW_SUBPROCESS,
                                                                  .grace = ROOMY)),
                               AMPLE, ignore_everything, NULL, NULL, NULL),
                   -ETIMEDOUT);
  assert_took(start, 2 * ROOMY);
  assert_times_out(SHORT, curfew_call(policy, AMPLE, sleep_for_good, NULL, NULL, NULL));
  assert_cancel_ends(curfew_call(policy, AMPLE, stick_at_gate, NULL, NULL, NULL));
}

static int die(void *how, curfew_attempt *attempt) {
  (void)attempt;
  if (how != NULL) {
    raise(SIGUSR1);
  }
  _exit(0);
}

TEST(a_child_that_never_returns_is_an_error) {
  const curfew_policy *policy = STRATEGY(CURFEW_SUBPROCESS);
  curfew_result result = EMPTY_RESULT;
  assert_int_equal(curfew_call(policy, AMPLE, die, &result, NULL, &result), -ECHILD);
  assert_int_equal(result.signal, SIGUSR1);
  assert_int_equal(curfew_call(policy, AMPLE, die, NULL, NULL, &result), -ECHILD);
  assert_int_equal(result.signal, 0);
}

TEST(a_policy_inside_runs_in_the_child) {
  curfew_result result = EMPTY_RESULT;
  const curfew_policy *policy = timeout_policy(
      AMPLE, TIMEOUT_OPTS(.strategy = CURFEW_SUBPROCESS, .inner = RETRY(.delay = -1)));
  assert_int_equal(curfew_call(policy, AMPLE, fail_with_eio, NULL, NULL, &result), -EIO);
  assert_int_equal(result.attempts, 4);
}

static int check_after_a_real_while(void *arg, curfew_attempt *attempt) {
  (void)arg, (void)attempt;
  plain_sleep(SHORT);
  return curfew_check();
}

TEST(real_time_does_not_end_a_subprocess_under_a_frozen_clock) {
  freeze();
  const curfew_result result =
      call(STRATEGY(CURFEW_SUBPROCESS), CURFEW_MS(1), check_after_a_real_while, 0);
  assert_thaws_clean();
  assert_int_equal(result.outcome, CURFEW_OUTCOME_OK);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(bytes_and_the_whole_code_come_back),
      POLICY_TEST(a_value_over_the_cap_is_an_error_and_a_copy_skips_the_disposer),
      POLICY_TEST(a_child_that_ignores_everything_is_dead_on_return),
      POLICY_TEST(a_child_that_never_returns_is_an_error),
      POLICY_TEST(a_policy_inside_runs_in_the_child),
      POLICY_TEST(real_time_does_not_end_a_subprocess_under_a_frozen_clock),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
