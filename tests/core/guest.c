/* The library must leave its host as it found it. */
#include "support/isolation.h"
#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/resource.h>

static int silent[2];

static ssize_t read_silence(void) {
  char byte = 0;
  return curfew_read(silent[0], &byte, 1);
}

static bool reading_times_out(void) {
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(CURFEW_MS(5), NULL);
  const ssize_t result = read_silence();
  return curfew_leave(scope, NULL) == -ETIMEDOUT && result == -ETIMEDOUT &&
         clock_ns() - start >= CURFEW_MS(5);
}

static bool reading_can_be_cancelled(void) {
  const curfew_token scope = curfew_enter(CURFEW_FOREVER, NULL);
  struct canceller *canceller = cancel_later(scope, CURFEW_MS(10));
  const ssize_t result = read_silence();
  join_canceller(canceller);
  return curfew_leave(scope, NULL) == -ECANCELED && result == -ECANCELED;
}

TEST(scopes_and_tokens_alone_take_no_fd_or_thread) {
  assert_int_equal(pipe(silent), 0);
  const int fds = count_fds();
  const curfew_token token = curfew_token_new(AMPLE, NULL);
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.parent = token));
  assert_int_equal(curfew_sleep(CURFEW_MS(1)), 0);
  for (int i = 0; i < 1100000; i++) {
    assert_int_equal(curfew_check(), 0);
  }
  curfew_cancel(token, CURFEW_REASON_EXPLICIT);
  assert_int_equal(curfew_leave(scope, NULL), -ECANCELED);
  curfew_token_release(token, NULL);
  assert_int_equal(count_fds(), fds);
  assert_int_equal(count_threads_named("curfew"), 0);
}

TEST(an_expiring_timer_does_not_interrupt_the_hosts_epoll) {
  const int epoll = epoll_create1(0);
  curfew_backend(NULL);
  const curfew_token scope = curfew_enter(CURFEW_MS(20), NULL);
  for (int i = 0; i < 5000; i++) {
    curfew_check();
  }
  struct epoll_event event;
  assert_int_equal(epoll_wait(epoll, &event, 1, 60), 0);
  assert_int_equal(curfew_check(), -ETIMEDOUT);
  curfew_leave(scope, NULL);
  close(epoll);
}

static void with_closed_standard_streams(void) {
  close(0);
  close(1);
  for (int fd = 3; fd < 64; fd++) {
    fcntl(fd, F_SETFD, FD_CLOEXEC);
  }
  curfew_backend(NULL);
  REQUIRE(reading_times_out());
  REQUIRE(curfew_token_fd(curfew_token_new(AMPLE, NULL)) > 2);
  REQUIRE(fcntl(0, F_GETFD) < 0 && fcntl(1, F_GETFD) < 0);
  for (int fd = 3; fd < 64; fd++) {
    REQUIRE(fcntl(fd, F_GETFD) != 0);
  }
}

TEST(internal_fds_are_above_two_and_close_on_exec) { run_in_child(with_closed_standard_streams); }

static void with_no_fd_to_spare(void) {
  REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, 3}) == 0);
  REQUIRE(reading_times_out());
  REQUIRE(reading_can_be_cancelled());
  REQUIRE(curfew_token_fd(curfew_token_new(AMPLE, NULL)) == -EMFILE);
}

TEST(waits_work_with_no_fd_to_spare) { run_in_child(with_no_fd_to_spare); }

static void with_the_librarys_fds_closed(void) {
  curfew_backend(NULL);
  REQUIRE(reading_times_out());
  for (int fd = 3; fd < 64; fd++) {
    if (fd != silent[0] && fd != silent[1]) {
      close(fd);
    }
  }
  REQUIRE(reading_times_out());
  REQUIRE(reading_can_be_cancelled());
}

TEST(waits_recover_when_the_host_closes_the_librarys_fds) {
  run_in_child(with_the_librarys_fds_closed);
}

static void *read_while_cancelled(void *unused) {
  (void)unused;
  pthread_cancel(pthread_self());
  return AS_RESULT(reading_times_out());
}

TEST(no_call_is_a_cancellation_point) {
  assert_int_equal(join_thread(start_thread(read_while_cancelled, NULL)), true);
}

static atomic_bool churning;
static atomic_int parents_observer_runs;

static void count_run(void *runs, int reason) {
  (void)reason;
  ++*(atomic_int *)runs;
}

static void *arm_and_cancel(void *parent) {
  atomic_int runs = 0;
  while (churning) {
    const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.parent = *(curfew_token *)parent));
    curfew_observe(scope, count_run, &runs);
    curfew_cancel(scope, CURFEW_REASON_EXPLICIT);
    curfew_leave(scope, NULL);
  }
  return AS_RESULT(runs > 0);
}

static curfew_token inherited;

static void use_everything_after_a_fork(void) {
  REQUIRE(reading_times_out());
  atomic_int runs = 0;
  curfew_observe(curfew_token_new(CURFEW_MS(1), NULL), count_run, &runs);
  while (runs == 0) {
    plain_sleep(CURFEW_US(200));
  }
  struct pollfd polled = {.fd = curfew_token_fd(inherited), .events = POLLIN};
  REQUIRE(poll(&polled, 1, 0) == 0);
  REQUIRE(curfew_cancel(inherited, CURFEW_REASON_EXPLICIT) == 0);
  REQUIRE(poll(&polled, 1, 0) == 1);
  REQUIRE(curfew_check() == -ECANCELED);
  REQUIRE(parents_observer_runs == 0);
}

TEST(a_forked_child_works_and_leaves_the_parent_untouched) {
  if (SANITIZED) {
    skip(); /* their run-times can't start threads in the child of a busy process */
  }
  curfew_backend(NULL);
  assert_true(reading_times_out());
  inherited = curfew_enter(AMPLE, NULL);
  struct pollfd polled = {.fd = curfew_token_fd(inherited), .events = POLLIN};
  curfew_observe(inherited, count_run, &parents_observer_runs);
  churning = true;
  const pthread_t threads[] = {start_thread(arm_and_cancel, &inherited),
                               start_thread(arm_and_cancel, &inherited)};
  for (int i = 0; i < 15; i++) {
    run_in_child(use_everything_after_a_fork);
  }
  churning = false;
  assert_true(join_thread(threads[0]) && join_thread(threads[1]));
  assert_int_equal(poll(&polled, 1, 0), 0);
  assert_true(reading_times_out());
  assert_int_equal(curfew_leave(inherited, NULL), 0);
  assert_int_equal(parents_observer_runs, 0);
}

static curfew_token token_with_fd;
static curfew_loop *loop;
static int logs[2];

static void write_the_logs(void) { REQUIRE(write(logs[0], "x", 1) + write(logs[1], "x", 1) == 2); }

static void reuse_the_numbers_of_inherited_fds(void) {
  logs[0] = curfew_token_fd(token_with_fd);
  logs[1] = curfew_loop_fd(loop);
  const int log = open("/dev/null", O_WRONLY);
  REQUIRE(dup2(log, logs[0]) == logs[0] && dup2(log, logs[1]) == logs[1]);
  run_in_child(write_the_logs);
  REQUIRE(curfew_loop_fd(loop) == -EBADF && curfew_token_fd(token_with_fd) > log);
  REQUIRE(curfew_token_release(token_with_fd, NULL) == 0 && curfew_loop_free(loop) == 0);
  write_the_logs();
}

TEST(a_forked_child_may_close_the_fds_of_tokens_and_loops) {
  token_with_fd = curfew_token_new(AMPLE, NULL);
  assert_true(curfew_token_fd(token_with_fd) > 0 && curfew_loop_new(&loop) == 0);
  run_in_child(reuse_the_numbers_of_inherited_fds);
  assert_int_equal(curfew_token_release(token_with_fd, NULL) | curfew_loop_free(loop), 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(scopes_and_tokens_alone_take_no_fd_or_thread),
      cmocka_unit_test(an_expiring_timer_does_not_interrupt_the_hosts_epoll),
      cmocka_unit_test(internal_fds_are_above_two_and_close_on_exec),
      cmocka_unit_test(waits_work_with_no_fd_to_spare),
      cmocka_unit_test(waits_recover_when_the_host_closes_the_librarys_fds),
      cmocka_unit_test(no_call_is_a_cancellation_point),
      cmocka_unit_test(a_forked_child_may_close_the_fds_of_tokens_and_loops),
      cmocka_unit_test(a_forked_child_works_and_leaves_the_parent_untouched),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
