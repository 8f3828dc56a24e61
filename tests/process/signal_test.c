/* Every process gets the first signal, and gets it once. */
#include "process/fixtures.h"

#include <string.h>
#include <sys/wait.h>

/* Forks sleepers without a pause, and like a shell blocks signals around each fork. */
static int keep_forking(void *line, __attribute__((unused)) int reply_fd) {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  fork();
  report_ready(line);
  for (int count = 0; count < 300; count++) {
    sigprocmask(SIG_BLOCK, &all, &before);
    const pid_t child = fork();
    sigprocmask(SIG_SETMASK, &before, NULL);
    if (child == 0) {
      break;
    }
    for (const int64_t until = clock_ns() + CURFEW_US(300); clock_ns() < until;) {
    }
  }
  linger();
}

TEST(children_forked_during_the_sweep_get_the_signal) {
  for (int round = 0; round < 20; round++) {
    struct lifeline line = open_lifeline();
    curfew_process_result result = EMPTY_RESULT;
    const curfew_process process =
        curfew_process_start_call(keep_forking, &line, PROCESS_OPTS(.grace = GENEROUS));
    await_ready(&line, 2);
    assert_int_equal(wait_within(CURFEW_MS(round), process, &result), -ETIMEDOUT);
    assert_int_equal(result.killed, 0);
    curfew_process_result_free(&result);
    close(line.reader);
  }
}

/* Real-time signals queue, so none can hide behind another. */
#define COUNTED (SIGRTMIN + 1)

static int count_signals(void *line, int reply_fd) {
  sigset_t counted;
  sigemptyset(&counted);
  sigaddset(&counted, COUNTED);
  sigprocmask(SIG_BLOCK, &counted, NULL);
  report_ready(line);
  char count = '0';
  struct timespec patience = {.tv_sec = 60};
  for (int got = 0; (got = sigtimedwait(&counted, NULL, &patience)) > 0 || errno == EINTR;) {
    count = (char)(count + (got > 0));
    patience = count != '0' ? (struct timespec){.tv_nsec = CURFEW_MS(200)} : patience;
  }
  return write(reply_fd, &count, 1) != 1;
}

/* A host that obeys the deadline that it has inherited, and outlives the signal. */
static int inner_host(void *line, int reply_fd) {
  signal(COUNTED, SIG_IGN);
  curfew_process_result result = EMPTY_RESULT;
  curfew_process_call(count_signals, line, PROCESS_OPTS(.signal = COUNTED, .grace = AMPLE),
                      &result);
  return write(reply_fd, result.reply.data, result.reply.length) != 1;
}

TEST(a_run_inside_a_run_signals_its_tree_once) {
  for (int shared_deadline = 0; shared_deadline < 2; shared_deadline++) {
    struct lifeline line = open_lifeline();
    curfew_process_result result = EMPTY_RESULT;
    CURFEW_SCOPE(scope, shared_deadline ? CURFEW_SEC(2) : AMPLE, NULL);
    const curfew_process process = curfew_process_start_call(
        inner_host, &line, PROCESS_OPTS(.signal = COUNTED, .grace = AMPLE));
    await_ready(&line, 1);
    plain_sleep(CURFEW_MS(100));
    assert_int_equal(wait_within(shared_deadline ? AMPLE : 0, process, &result), -ETIMEDOUT);
    assert_string_equal(result.reply.data, "1");
    curfew_process_result_free(&result);
    close(line.reader);
  }
}

/* Like su and script, which stop themselves if they see their child stopped. */
static int watch_child(void *line, __attribute__((unused)) int reply_fd) {
  if (fork() == 0) {
    setpgid(0, 0);
    count_signals(line, reply_fd);
    _exit(0);
  }
  signal(COUNTED, SIG_IGN);
  report_ready(line);
  int status = 0;
  wait4(-1, &status, WUNTRACED, NULL);
  return status != 0;
}

TEST(no_parent_sees_its_child_stopped_or_hung_up) {
  struct lifeline line = open_lifeline();
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process process = curfew_process_start_call(
      watch_child, &line, PROCESS_OPTS(.signal = COUNTED, .grace = AMPLE));
  await_ready(&line, 2);
  assert_int_equal(wait_within(0, process, &result), -ETIMEDOUT);
  assert_int_equal(result.exit_code, 0);
  assert_string_equal(result.reply.data, "1");
  curfew_process_result_free(&result);
  close(line.reader);
}

static void with_sigint_ignored_and_blocked(void) {
  sigset_t interrupt;
  sigemptyset(&interrupt);
  sigaddset(&interrupt, SIGINT);
  sigprocmask(SIG_BLOCK, &interrupt, NULL);
  signal(SIGINT, SIG_IGN);
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process process =
      curfew_process_start(ARGV("sleep", "60"), PROCESS_OPTS(.signal = SIGINT, .grace = GENEROUS));
  REQUIRE(wait_within(0, process, &result) == -ETIMEDOUT && result.signal == SIGINT);
}

TEST(a_chosen_signal_arrives_although_the_host_ignores_it) {
  run_in_child(with_sigint_ignored_and_blocked);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(children_forked_during_the_sweep_get_the_signal),
      cmocka_unit_test(a_run_inside_a_run_signals_its_tree_once),
      cmocka_unit_test(no_parent_sees_its_child_stopped_or_hung_up),
      cmocka_unit_test(a_chosen_signal_arrives_although_the_host_ignores_it),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
