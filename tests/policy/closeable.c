#include "policy/fixtures.h"
#include "support/peers.h"
#include "support/resources.h"
#include "support/threads.h"

#include <sys/socket.h>

static int receive(void *fd, curfew_attempt *attempt) {
  const int watched = curfew_attempt_watch_socket(attempt, *(int *)fd);
  char byte = 0;
  if (watched < 0) {
    return watched;
  }
  return recv(*(int *)fd, &byte, 1, 0) == 1 ? watched : -ECONNRESET;
}

TEST(a_foreign_read_returns_at_the_deadline_or_a_cancel) {
  const curfew_policy *policy = STRATEGY(CURFEW_CLOSEABLE);
  struct stream stream = open_stream(TCP_SOCKET, false);
  curfew_result result = EMPTY_RESULT;
  const int64_t start = clock_ns();
  assert_int_equal(curfew_call(policy, ROOMY, receive, &stream.reader, NULL, &result), -ETIMEDOUT);
  assert_took(start, ROOMY);
  assert_int_equal(result.code, -ECONNRESET);
  close_stream(stream);
  stream = open_stream(UNIX_SOCKET, false);
  assert_cancel_ends(curfew_call(policy, AMPLE, receive, &stream.reader, NULL, NULL));
  close_stream(stream);
}

TEST(a_socket_is_left_alone_after_a_call_in_time) {
  struct stream stream = open_stream(UNIX_SOCKET, false);
  const int fds = count_fds();
  assert_int_equal(write(stream.writer, "ab", 2), 2);
  assert_int_equal(
      curfew_call(STRATEGY(CURFEW_CLOSEABLE), ROOMY, receive, &stream.reader, NULL, NULL), 1);
  assert_int_equal(curfew_call(NULL, ROOMY, receive, &stream.reader, NULL, NULL), 0);
  plain_sleep(ROOMY + SHORT);
  assert_int_equal(send(stream.writer, "c", 1, MSG_NOSIGNAL), 1);
  assert_int_equal(count_fds(), fds);
  close_stream(stream);
}

static int reuse_the_number(void *streams, curfew_attempt *attempt) {
  const struct stream *stream = streams;
  assert_int_equal(curfew_attempt_watch_socket(attempt, stream[0].reader), 1);
  dup2(stream[1].reader, stream[0].reader);
  char byte = 0;
  assert_int_equal(recv(stream[0].writer, &byte, 1, 0), 0);
  return curfew_check();
}

TEST(whatever_reuses_the_number_is_not_shut_down) {
  struct stream streams[] = {open_stream(UNIX_SOCKET, false), open_stream(UNIX_SOCKET, false)};
  assert_int_equal(
      curfew_call(STRATEGY(CURFEW_CLOSEABLE), ROOMY, reuse_the_number, streams, NULL, NULL),
      -ETIMEDOUT);
  assert_int_equal(send(streams[0].reader, "x", 1, MSG_NOSIGNAL), 1);
  close_stream(streams[0]);
  close_stream(streams[1]);
}

static int connect_too_late(void *listener, curfew_attempt *attempt) {
  const struct sockaddr_in *address = &((struct listener *)listener)->address;
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  assert_int_equal(curfew_attempt_watch_socket(attempt, fd), 1);
  plain_sleep(ROOMY + SHORT);
  const int code = connect(fd, (const struct sockaddr *)address, sizeof *address);
  close(fd);
  return code;
}

TEST(a_connect_that_begins_after_the_shutdown_is_stopped_too) {
  struct listener silent = open_silent_listener("127.0.0.1", 0);
  const int64_t start = clock_ns();
  assert_int_equal(
      curfew_call(STRATEGY(CURFEW_CLOSEABLE), ROOMY, connect_too_late, &silent, NULL, NULL),
      -ETIMEDOUT);
  assert_took(start, ROOMY);
  close_listener(&silent);
}

static void close_by_opening_the_gate(void *arg) {
  count_release(arg);
  open_gate();
}

static int fail_at_gate(void *arg, curfew_attempt *attempt) {
  wait_at_gate();
  return fail_with_eio(arg, attempt);
}

TEST(the_closer_runs_only_when_the_work_is_stopped) {
  const curfew_policy *policy = STRATEGY(CURFEW_CLOSEABLE);
  const curfew_call_opts *opts = CALL_OPTS(.closer = close_by_opening_the_gate);
  assert_int_equal(curfew_call(policy, ROOMY, fail_with_eio, NULL, opts, NULL), -EIO);
  const int64_t start = clock_ns();
  assert_int_equal(curfew_call(policy, ROOMY, fail_at_gate, NULL, opts, NULL), -ETIMEDOUT);
  assert_took(start, ROOMY);
  assert_int_equal(released, 1);
}

static void hold_up_the_observers(void *arg) {
  (void)arg;
  wait_at_gate();
}

TEST(work_that_is_walked_away_from_still_gets_its_closer) {
  const curfew_policy *policy = timeout_policy(
      ROOMY, TIMEOUT_OPTS(.strategy = CURFEW_CLOSEABLE, .inner = STRATEGY(CURFEW_WALK_AWAY)));
  const curfew_timer timer = curfew_timer_start(NULL, curfew_now(), hold_up_the_observers, NULL);
  curfew_result result = EMPTY_RESULT;
  curfew_call(policy, AMPLE, fail_at_gate, NULL, CALL_OPTS(.closer = close_by_opening_the_gate),
              &result);
  assert_int_equal(result.flags, CURFEW_RESULT_ABANDONED);
  assert_int_equal(released, 1);
  curfew_timer_stop_wait(timer);
}

TEST(only_a_socket_can_be_watched) {
  struct stream stream = open_stream(PIPE, false);
  const curfew_policy *policy = STRATEGY(CURFEW_CLOSEABLE);
  assert_int_equal(curfew_call(policy, AMPLE, receive, &stream.reader, NULL, NULL), -ENOTSOCK);
  close_stream(stream);
  assert_int_equal(curfew_call(policy, AMPLE, receive, &stream.reader, NULL, NULL), -EBADF);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(a_foreign_read_returns_at_the_deadline_or_a_cancel),
      POLICY_TEST(a_socket_is_left_alone_after_a_call_in_time),
      POLICY_TEST(whatever_reuses_the_number_is_not_shut_down),
      POLICY_TEST(a_connect_that_begins_after_the_shutdown_is_stopped_too),
      POLICY_TEST(the_closer_runs_only_when_the_work_is_stopped),
      POLICY_TEST(work_that_is_walked_away_from_still_gets_its_closer),
      POLICY_TEST(only_a_socket_can_be_watched),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
