/* Running a program or a function, and what comes back. */
#include "process/fixtures.h"
#include "support/resources.h"
#include "support/threads.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

static void assert_prints(const char *const *argv, curfew_process_opts *opts, const char *text) {
  curfew_process_result result = EMPTY_RESULT;
  opts->out.mode = CURFEW_STDIO_CAPTURE;
  assert_int_equal(curfew_process_run(argv, opts, &result), 0);
  assert_string_equal(result.out.data, text);
  curfew_process_result_free(&result);
}

TEST(exit_code_and_both_streams_come_back) {
  curfew_process_result result = EMPTY_RESULT;
  assert_int_equal(
      curfew_process_run(SH("echo out; echo err >&2; exit 124"), PROCESS_OPTS(CAPTURED), &result),
      0);
  assert_int_equal(result.status, CURFEW_PROCESS_EXITED);
  assert_int_equal(result.exit_code, 124);
  assert_int_equal(result.reason, CURFEW_REASON_NONE);
  assert_int_equal(result.flags, 0);
  assert_string_equal(result.out.data, "out\n");
  assert_string_equal(result.err.data, "err\n");
  assert_null(result.reply.data);
  curfew_process_result_free(&result);
  curfew_process_result_free(&result);
}

TEST(death_by_a_signal_is_neither_an_exit_nor_a_timeout) {
  curfew_process_result result = EMPTY_RESULT;
  assert_int_equal(curfew_process_run(SH("kill -KILL $$"), NULL, &result), 0);
  assert_int_equal(result.status, CURFEW_PROCESS_SIGNALLED);
  assert_int_equal(result.signal, SIGKILL);
  assert_int_equal(result.exit_code, -1);
  assert_int_equal(result.flags, 0);
}

TEST(environment_directory_and_streams_are_as_asked) {
  assert_prints(ARGV("env"), PROCESS_OPTS(.env = ARGV("A=b c")), "A=b c\n");
  assert_prints(SH("pwd -P"), PROCESS_OPTS(.directory = "/dev"), "/dev\n");
  assert_prints(SH("echo 1; echo 2 >&2; echo 3"), PROCESS_OPTS(.err.mode = CURFEW_STDIO_MERGE),
                "1\n2\n3\n");
  assert_prints(ARGV("cat"), PROCESS_OPTS(.in.mode = CURFEW_STDIO_NULL), "");
  assert_prints(ARGV("cat"), PROCESS_OPTS(.input = ""), "");
  int fds[2];
  assert_int_equal(pipe2(fds, O_CLOEXEC), 0);
  assert_int_equal(write(fds[1], "mine", 4), 4);
  close(fds[1]);
  assert_prints(ARGV("cat"), PROCESS_OPTS(.in = {CURFEW_STDIO_FD, fds[0]}), "mine");
  assert_int_equal(close(fds[0]), 0);
}

TEST(large_input_and_output_flow_together_and_the_cap_is_reported) {
  enum { SIZE = 1 << 20, CAP = 700001 };
  char *input = malloc(SIZE);
  uint64_t seed = 1;
  for (size_t i = 0; i < SIZE; i++) {
    input[i] = (char)next_random(&seed);
  }
  curfew_process_result result = EMPTY_RESULT;
  const int verdict = curfew_process_run(
      ARGV("cat"), PROCESS_OPTS(CAPTURED, .input = input, .input_length = SIZE, .cap = CAP),
      &result);
  assert_int_equal(verdict, 0);
  assert_int_equal(result.flags, CURFEW_PROCESS_TRUNCATED);
  assert_int_equal(result.out.length, CAP);
  assert_int_equal(result.out.total, SIZE);
  assert_memory_equal(result.out.data, input, CAP);
  curfew_process_result_free(&result);
  /* A command that won't read raises no SIGPIPE here. */
  assert_prints(SH("exec <&-; sleep 0.02"), PROCESS_OPTS(.input = input, .input_length = SIZE), "");
  free(input);
}

TEST(a_failure_to_start_names_the_call) {
  const int fds = count_fds();
  curfew_process_result result = EMPTY_RESULT;
  assert_int_equal(curfew_process_run(ARGV("/no/such"), NULL, &result), -ENOENT);
  assert_int_equal(result.status, CURFEW_PROCESS_NOT_STARTED);
  assert_string_equal(result.failed_call, "exec");
  assert_int_equal(curfew_process_run(ARGV("true"), PROCESS_OPTS(.directory = "/no/such"), &result),
                   -ENOENT);
  assert_string_equal(result.failed_call, "chdir");
  assert_int_equal(curfew_process_start(ARGV("/dev/null"), PROCESS_OPTS(CAPTURED)), -EACCES);
  assert_int_equal(count_fds(), fds);
}

TEST(bad_arguments_are_refused) {
  const curfew_process_opts *const bad[] = {
      PROCESS_OPTS(.in.mode = CURFEW_STDIO_CAPTURE),
      PROCESS_OPTS(.out.mode = CURFEW_STDIO_MERGE),
      PROCESS_OPTS(.out.fd = 1),
      PROCESS_OPTS(.input_length = 1),
      PROCESS_OPTS(.input = "", .in.mode = CURFEW_STDIO_NULL),
      PROCESS_OPTS(.signal = 1000),
      PROCESS_OPTS(.flags = 1U << 20),
  };
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    assert_int_equal(curfew_process_run(ARGV("true"), bad[i], NULL), -EINVAL);
  }
  assert_int_equal(curfew_process_run(NULL, NULL, NULL), -EINVAL);
  assert_int_equal(curfew_process_run(ARGV(NULL), NULL, NULL), -EINVAL);
  assert_int_equal(curfew_process_call(NULL, NULL, NULL, NULL), -EINVAL);
  assert_int_equal(curfew_process_run(ARGV("true"), NULL, &(curfew_process_result){0}), -EINVAL);
  assert_int_equal(
      curfew_process_run(ARGV("true"), PROCESS_OPTS(.out = {CURFEW_STDIO_FD, 999}), NULL), -EBADF);
}

TEST(a_deadline_or_a_cancel_ends_the_command) {
  curfew_process_result result = EMPTY_RESULT;
  assert_times_out(CURFEW_MS(50), curfew_process_run(ARGV("sleep", "60"), NULL, &result));
  assert_int_equal(result.reason, CURFEW_REASON_TIMEOUT);
  assert_cancel_ends(curfew_process_run(ARGV("sleep", "60"), NULL, &result));
  assert_int_equal(result.reason, CURFEW_REASON_EXPLICIT);
}

TEST(endless_output_does_not_hide_the_deadline) {
  assert_times_out(CURFEW_MS(50),
                   curfew_process_run(ARGV("yes"), PROCESS_OPTS(CAPTURED, .cap = 10), NULL));
}

TEST(nothing_starts_in_a_stopped_scope) {
  curfew_process_result result = EMPTY_RESULT;
  assert_times_out(0, curfew_process_run(ARGV("true"), NULL, &result));
  assert_int_equal(result.status, CURFEW_PROCESS_NOT_STARTED);
  assert_int_equal(result.pid, 0);
  assert_times_out(0, curfew_process_start(ARGV("true"), NULL));
}

TEST(the_idle_limit_applies_to_captured_output) {
  curfew_report report = EMPTY_REPORT;
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.idle = CURFEW_MS(80)));
  const int verdict = curfew_process_run(ARGV("sleep", "60"), PROCESS_OPTS(CAPTURED), NULL);
  curfew_leave(scope, &report);
  assert_int_equal(verdict, -ETIMEDOUT);
  assert_int_equal(report.limit, CURFEW_LIMIT_IDLE);
  assert_took(start, CURFEW_MS(80));
}

static int reply_with_zeros(void *count, int reply_fd) {
  char *zeros = calloc(*(size_t *)count, 1);
  const int error = curfew_write_all(reply_fd, zeros, *(size_t *)count, NULL);
  free(zeros);
  return error;
}

static int print_and_return(void *code, int reply_fd) {
  printf("printed");
  dprintf(reply_fd, "replied");
  return *(int *)code;
}

TEST(a_function_gives_back_its_bytes_and_its_code) {
  const int codes[][2] = {{0, 0}, {7, 7}, {256, 255}, {-ETIMEDOUT, 255}};
  for (size_t i = 0; i < COUNT_OF(codes); i++) {
    curfew_process_result result = EMPTY_RESULT;
    int code = codes[i][0];
    assert_int_equal(curfew_process_call(print_and_return, &code, PROCESS_OPTS(CAPTURED), &result),
                     0);
    assert_int_equal(result.exit_code, codes[i][1]);
    assert_string_equal(result.reply.data, "replied");
    assert_string_equal(result.out.data, "printed");
    curfew_process_result_free(&result);
  }
}

TEST(a_reply_is_capped_at_8_mib) {
  for (size_t extra = 0; extra < 2; extra++) {
    curfew_process_result result = EMPTY_RESULT;
    size_t count = (8 << 20) + extra;
    assert_int_equal(curfew_process_call(reply_with_zeros, &count, NULL, &result),
                     extra == 0 ? 0 : -EMSGSIZE);
    assert_int_equal(result.reply.length, 8 << 20);
    assert_int_equal(result.reply.total, count);
    curfew_process_result_free(&result);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(exit_code_and_both_streams_come_back),
      cmocka_unit_test(death_by_a_signal_is_neither_an_exit_nor_a_timeout),
      cmocka_unit_test(environment_directory_and_streams_are_as_asked),
      cmocka_unit_test(large_input_and_output_flow_together_and_the_cap_is_reported),
      cmocka_unit_test(a_failure_to_start_names_the_call),
      cmocka_unit_test(bad_arguments_are_refused),
      cmocka_unit_test(a_deadline_or_a_cancel_ends_the_command),
      cmocka_unit_test(endless_output_does_not_hide_the_deadline),
      cmocka_unit_test(nothing_starts_in_a_stopped_scope),
      cmocka_unit_test(the_idle_limit_applies_to_captured_output),
      cmocka_unit_test(a_function_gives_back_its_bytes_and_its_code),
      cmocka_unit_test(a_reply_is_capped_at_8_mib),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
