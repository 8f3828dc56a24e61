/* The parts singly: start, wait, signal, stop and the pollable fd. */
#include "process/fixtures.h"
#include "support/resources.h"
#include "support/threads.h"

#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

static bool readable_within(int fd, int ms) {
  return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, ms) == 1;
}

TEST(the_fd_becomes_readable_when_the_command_ends) {
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process process = curfew_process_start(ARGV("sleep", "60"), NULL);
  const int fd = curfew_process_fd(process);
  assert_true(fd > 2);
  assert_false(readable_within(fd, 20));
  assert_int_equal(curfew_process_try_wait(process, &result), -EAGAIN);
  assert_int_equal(curfew_process_signal(process, SIGUSR1, 0), 0);
  assert_true(readable_within(fd, 15000));
  const int pid = curfew_process_pid(process);
  assert_int_equal(curfew_process_try_wait(process, &result), 0);
  assert_int_equal(result.signal, SIGUSR1);
  assert_int_equal(result.pid, pid);
}

TEST(an_event_loop_moves_input_and_output_through_the_fd) {
  enum { SIZE = 300000 };
  char *input = malloc(SIZE);
  memset(input, 'x', SIZE);
  const curfew_process process = curfew_process_start(
      ARGV("cat"), PROCESS_OPTS(CAPTURED, .input = input, .input_length = SIZE));
  memset(input, 'y', SIZE);
  free(input);
  curfew_process_result result = EMPTY_RESULT;
  int verdict = -EAGAIN;
  while (verdict == -EAGAIN && readable_within(curfew_process_fd(process), 15000)) {
    verdict = curfew_process_try_wait(process, &result);
  }
  assert_int_equal(verdict, 0);
  assert_true(result.out.data != NULL && strspn(result.out.data, "x") == SIZE);
  curfew_process_result_free(&result);
}

TEST(a_command_that_ended_beats_a_stopped_scope) {
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process process = curfew_process_start(SH("exit 9"), NULL);
  assert_true(readable_within(curfew_process_fd(process), 15000));
  assert_int_equal(wait_within(0, process, &result), 0);
  assert_int_equal(result.exit_code, 9);
}

TEST(an_ended_handle_is_stale) {
  const curfew_process process = curfew_process_start(ARGV("true"), NULL);
  assert_int_equal(curfew_process_wait(process, NULL), 0);
  const curfew_process next = curfew_process_start(ARGV("sleep", "60"), NULL);
  assert_int_equal(curfew_process_signal(process, SIGKILL, CURFEW_SIGNAL_TREE), -ESTALE);
  assert_int_equal(curfew_process_wait(process, NULL), -ESTALE);
  assert_int_equal(curfew_process_stop(process, NULL), -ESTALE);
  assert_int_equal(curfew_process_fd(process), -ESTALE);
  assert_int_equal(curfew_process_pid(-ENOENT), -EINVAL);
  assert_int_equal(curfew_process_signal(next, -1, 0), -EINVAL);
  curfew_process_result result = EMPTY_RESULT;
  assert_int_equal(curfew_process_stop(next, &result), -ECANCELED);
  assert_int_equal(result.signal, SIGTERM);
  assert_int_equal(result.reason, CURFEW_REASON_EXPLICIT);
}

TEST(a_command_that_was_reaped_cannot_be_signalled) {
  const curfew_process process = curfew_process_start(ARGV("true"), NULL);
  assert_eventually(curfew_process_signal(process, 0, 0) == -ESRCH);
  assert_int_equal(curfew_process_signal(process, SIGKILL, 0), -ESRCH);
  curfew_process_result result = EMPTY_RESULT;
  assert_int_equal(curfew_process_stop(process, &result), 0);
  assert_int_equal(result.exit_code, 0);
  assert_int_equal(result.signalled + result.killed, 0);
}

TEST(a_signal_reaches_the_command_or_the_whole_tree) {
  for (uint32_t flags = 0; flags <= CURFEW_SIGNAL_TREE; flags++) {
    struct lifeline line = open_lifeline();
    const curfew_process process = curfew_process_start(
        SH("sleep 60 & echo; exec sleep 60"), PROCESS_OPTS(.out = {CURFEW_STDIO_FD, line.writer}));
    await_ready(&line, 1);
    assert_int_equal(curfew_process_signal(process, SIGUSR1, flags), 0);
    assert_true(readable_within(curfew_process_fd(process), 15000));
    assert_true(flags != 0 ? all_die_soon(&line) : !all_dead(&line));
    assert_int_equal(curfew_process_stop(process, NULL), 0);
    assert_true(all_dead(&line));
  }
}

static void *wait_for(void *process) {
  int verdict = -EBUSY;
  while (verdict == -EBUSY) {
    verdict = curfew_process_wait(*(curfew_process *)process, NULL);
  }
  return AS_RESULT(verdict);
}

TEST(one_thread_signals_while_another_waits) {
  curfew_process process = curfew_process_start(ARGV("sleep", "60"), NULL);
  const pthread_t waiter = start_thread(wait_for, &process);
  assert_eventually(curfew_process_try_wait(process, NULL) == -EBUSY);
  assert_int_equal(curfew_process_signal(process, SIGKILL, 0), 0);
  assert_int_equal(join_thread(waiter), 0);
}

static int pause_with(void *process, int reply_fd) {
  REQUIRE(curfew_process_signal(*(curfew_process *)process, SIGKILL, 0) == -ESTALE);
  REQUIRE(write(reply_fd, "stale", 5) == 5);
  REQUIRE(write(STDOUT_FILENO, "r", 1) == 1);
  linger();
}

TEST(a_forked_child_has_neither_the_handles_nor_their_pipes) {
  static char input[200000];
  curfew_process reader = curfew_process_start(
      ARGV("wc", "-c"), PROCESS_OPTS(CAPTURED, .input = input, .input_length = sizeof input));
  struct lifeline line = open_lifeline();
  const curfew_process other = curfew_process_start_call(
      pause_with, &reader, PROCESS_OPTS(.out = {CURFEW_STDIO_FD, line.writer}));
  curfew_process_result result = EMPTY_RESULT;
  await_ready(&line, 1);
  assert_int_equal(wait_within(5 * GENEROUS, reader, &result), 0);
  assert_string_equal(result.out.data, "200000\n");
  curfew_process_result_free(&result);
  assert_int_equal(curfew_process_stop(other, &result), -ECANCELED);
  assert_string_equal(result.reply.data, "stale");
  curfew_process_result_free(&result);
}

static void *echo_many_times(void *word) {
  int wrong = 0;
  for (int i = 0; i < (SANITIZED ? 10 : 50); i++) {
    curfew_process_result result = EMPTY_RESULT;
    const int verdict = curfew_process_run(
        ARGV("cat"), PROCESS_OPTS(CAPTURED, .input = word, .input_length = strlen(word)), &result);
    wrong += verdict != 0 || strcmp(result.out.data, word) != 0;
    curfew_process_result_free(&result);
  }
  return AS_RESULT(wrong);
}

TEST(threads_run_commands_at_once_and_leave_nothing) {
  const int fds = count_fds();
  char words[][8] = {"north", "east", "south", "west"};
  pthread_t threads[COUNT_OF(words)];
  for (size_t i = 0; i < COUNT_OF(words); i++) {
    threads[i] = start_thread(echo_many_times, words[i]);
  }
  for (size_t i = 0; i < COUNT_OF(words); i++) {
    assert_int_equal(join_thread(threads[i]), 0);
  }
  assert_int_equal(count_fds(), fds);
  assert_int_equal(waitpid(-1, NULL, WNOHANG | __WALL), -1);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(the_fd_becomes_readable_when_the_command_ends),
      cmocka_unit_test(an_event_loop_moves_input_and_output_through_the_fd),
      cmocka_unit_test(a_command_that_ended_beats_a_stopped_scope),
      cmocka_unit_test(an_ended_handle_is_stale),
      cmocka_unit_test(a_command_that_was_reaped_cannot_be_signalled),
      cmocka_unit_test(a_signal_reaches_the_command_or_the_whole_tree),
      cmocka_unit_test(one_thread_signals_while_another_waits),
      cmocka_unit_test(a_forked_child_has_neither_the_handles_nor_their_pipes),
      cmocka_unit_test(threads_run_commands_at_once_and_leave_nothing),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
