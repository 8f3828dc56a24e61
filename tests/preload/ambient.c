/* Plain libc calls inside a scope, with the shim linked in and no rules. */
#include "preload/calls.h"
#include "preload/links.h"
#include "support/isolation.h"
#include "support/resources.h"
#include "support/threads.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <threads.h>

#define SHORT CURFEW_MS(15)

/* A libc result in libcurfew's form. */
#define NEGATED(call) ((call) < 0 ? -errno : 0)

static char buffer[1 << 20];

/* A stopped wait reports the socket, and the transfer then gives the error. */
static int wait_then_read(const struct waiting_call *call, int fd) {
  return call->run(fd, POLLIN, -1) == 1 ? NEGATED(recv(fd, buffer, 1, MSG_DONTWAIT)) : 0;
}

TEST(every_read_obeys_the_deadline_and_a_cancel_and_takes_nothing) {
  const struct link link = open_link(UNCOVERED);
  FOR_EACH(transfer_call, call, reading_calls) {
    assert_times_out(SHORT, NEGATED(call->run(link.client, buffer, 2)));
    assert_cancel_ends(NEGATED(call->run(link.client, buffer, 2)));
  }
  peer_send(link.peer, "x");
  assert_int_equal(read(link.client, buffer, 2), 1);
  close_link(link);
}

TEST(every_write_obeys_the_deadline_and_a_cancel) {
  const struct link link = open_unix_link();
  fill(link.client);
  FOR_EACH(transfer_call, call, writing_calls) {
    assert_times_out(SHORT, NEGATED(call->run(link.client, buffer, 2)));
    assert_cancel_ends(NEGATED(call->run(link.client, buffer, 2)));
  }
  close_link(link);
}

TEST(every_wait_obeys_the_deadline_and_a_cancel) {
  const struct link link = open_link(UNCOVERED);
  const struct stream pipe = open_stream(PIPE, false);
  FOR_EACH(waiting_call, call, waiting_calls) {
    assert_times_out(SHORT, wait_then_read(call, link.client));
    assert_cancel_ends(wait_then_read(call, link.client));
    assert_times_out(SHORT, NEGATED(call->run(pipe.reader, POLLIN, -1)));
    CURFEW_SCOPE(scope, AMPLE, NULL);
    const int64_t start = clock_ns();
    assert_int_equal(call->run(link.client, POLLIN, 5), 0);
    assert_took(start, CURFEW_MS(5));
    assert_int_equal(call->run(link.client, POLLOUT, -1), 1);
  }
  close_link(link);
  close_stream(pipe);
}

TEST(pipes_obey_and_a_cut_write_reports_its_bytes) {
  for (enum stream_kind kind = PIPE; kind <= NAMED_PIPE; kind++) {
    const struct stream pipe = open_stream(kind, false);
    assert_times_out(SHORT, NEGATED(read(pipe.reader, buffer, 1)));
    const curfew_token scope = curfew_enter(LIMIT, NULL);
    const ssize_t sent = write(pipe.writer, buffer, sizeof buffer);
    assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
    assert_cancel_ends(NEGATED(write(pipe.writer, buffer, 1)));
    assert_int_equal(read(pipe.reader, buffer, sizeof buffer), sent);
    assert_int_equal(fcntl(pipe.writer, F_GETFL) & O_NONBLOCK, 0);
    close_stream(pipe);
  }
}

TEST(a_stream_from_popen_obeys) {
  int ends[2];
  char command[64];
  assert_return_code(pipe(ends), errno);
  fcntl(ends[1], F_SETFD, FD_CLOEXEC);
  snprintf(command, sizeof command, "exec cat /dev/fd/%d", ends[0]);
  unsetenv("LD_PRELOAD");
  FILE *stream = popen(command, "r");
  assert_times_out(SHORT, NEGATED(fgetc(stream)));
  close_link((struct link){ends[0], ends[1]});
  assert_int_equal(pclose(stream), 0);
}

TEST(connect_accept_and_datagrams_obey) {
  const struct listener silent = open_silent_listener(UNCOVERED, 0);
  const struct listener idle = open_listener(UNCOVERED, 0);
  const int stream = socket(AF_INET, SOCK_STREAM, 0);
  const int datagrams = socket(AF_INET, SOCK_DGRAM, 0);
  const struct sockaddr *address = (const struct sockaddr *)&silent.address;
  assert_times_out(SHORT, NEGATED(connect(stream, address, sizeof silent.address)));
  assert_cancel_ends(NEGATED(connect(stream, address, sizeof silent.address)));
  assert_times_out(SHORT, NEGATED(accept(idle.fd, NULL, NULL)));
  assert_cancel_ends(NEGATED(accept4(idle.fd, NULL, NULL, 0)));
  assert_times_out(SHORT, NEGATED(recv(datagrams, buffer, 1, 0)));

  CURFEW_SCOPE(scope, AMPLE, NULL);
  const int client = connect_to(&idle);
  const int server = accept(idle.fd, NULL, NULL);
  assert_true(server >= 0);
  close_link((struct link){client, server});
  close_link((struct link){stream, datagrams});
  close_listener(&silent);
  close_listener(&idle);
}

TEST(every_sleep_obeys) {
  const struct timespec minute = {60, 0};
  const struct timespec later = {time(NULL) + 60, 0};
  struct timespec left = {0, 0};
  assert_times_out(SHORT, NEGATED(nanosleep(&minute, &left)));
  assert_in_range(left.tv_sec, 55, 59);
  assert_cancel_ends(NEGATED(nanosleep(&minute, NULL)));
  assert_times_out(SHORT, NEGATED(usleep(60000000)));
  assert_times_out(SHORT, NEGATED(pause()));
  assert_times_out(SHORT, NEGATED(poll(NULL, 0, 60000)));
  assert_times_out(SHORT, sleep(60) > 0 ? -errno : 0);
  assert_times_out(SHORT, -clock_nanosleep(CLOCK_MONOTONIC, 0, &minute, NULL));
  assert_times_out(SHORT, -clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &later, NULL));
  assert_times_out(SHORT, thrd_sleep(&minute, NULL) == -2 ? -ETIMEDOUT : 0);

  CURFEW_SCOPE(scope, AMPLE, NULL);
  const int64_t start = clock_ns();
  assert_int_equal(usleep(20000), 0);
  assert_took(start, CURFEW_MS(20));
  assert_fails_with(EINVAL, nanosleep(&(struct timespec){0, -1}, NULL));
}

#define assert_goes_idle(result)                                                                   \
  do {                                                                                             \
    const int64_t start_ = clock_ns();                                                             \
    const curfew_token outer_ = curfew_enter(AMPLE, SCOPE_OPTS(.idle = SHORT));                    \
    const curfew_token inner_ = curfew_enter(AMPLE, NULL);                                         \
    assert_int_equal(result, -ETIMEDOUT);                                                          \
    assert_took(start_, SHORT);                                                                    \
    assert_int_equal(curfew_leave(inner_, NULL), -ETIMEDOUT);                                      \
    assert_int_equal(curfew_leave(outer_, &report), -ETIMEDOUT);                                   \
    assert_int_equal(report.limit, CURFEW_LIMIT_IDLE);                                             \
  } while (0)

TEST(io_obeys_the_idle_limit_and_is_named_in_the_report) {
  const struct link link = open_link(UNCOVERED);
  const struct listener listener = open_listener(UNCOVERED, 0);
  curfew_report report = EMPTY_REPORT;
  assert_goes_idle(NEGATED(recv(link.client, buffer, 1, 0)));
  assert_string_equal(report.call, "recv");
  assert_goes_idle(NEGATED(accept(listener.fd, NULL, NULL)));
  assert_string_equal(report.call, "accept");
  FOR_EACH(waiting_call, call, waiting_calls) {
    assert_goes_idle(wait_then_read(call, link.client));
    assert_true(strstr(report.call, "poll") != NULL || strstr(report.call, "select") != NULL);
  }
  close_listener(&listener);
  close_link(link);
}

TEST(a_slow_reader_restarts_the_idle_limit_while_the_socket_polls_as_full) {
  static const char plenty[500 * 1024];
  const struct link link = open_unix_link();
  struct drip *drip = start_drip(link.peer, false, 10000);
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.idle = LONG_LIMIT));
  assert_int_equal(write(link.client, plenty, sizeof plenty), sizeof plenty);
  assert_int_equal(curfew_leave(scope, NULL), 0);
  finish_drip(drip);
  close_link(link);
}

TEST(progress_restarts_the_idle_limit_and_a_sleep_is_not_idle) {
  const struct link link = open_link(UNCOVERED);
  const int drips = (int)(LONG_LIMIT / DRIP) + 10;
  curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.idle = LONG_LIMIT));
  struct drip *drip = start_drip(link.peer, true, drips);
  assert_int_equal(recv(link.client, buffer, (size_t)drips, MSG_WAITALL), drips);
  assert_int_equal(curfew_leave(scope, NULL), 0);
  finish_drip(drip);
  close_link(link);

  curfew_report report = EMPTY_REPORT;
  scope = curfew_enter(LONG_LIMIT, SCOPE_OPTS(.idle = 1));
  assert_fails_with(ETIMEDOUT, pause());
  assert_int_equal(curfew_leave(scope, &report), -ETIMEDOUT);
  assert_int_equal(report.limit, CURFEW_LIMIT_TOTAL);
  assert_string_equal(report.call, "sleep");
}

static atomic_bool read_has_ended;

static void *advance_by_hours(void *unused) {
  while (!read_has_ended) {
    plain_sleep(DRIP);
    curfew_clock_advance(CURFEW_SEC(3600));
  }
  return unused;
}

TEST(the_idle_limit_follows_a_frozen_clock) {
  const struct link link = open_link(UNCOVERED);
  assert_int_equal(curfew_clock_freeze(NULL), 0);
  curfew_token scope = curfew_enter(CURFEW_FOREVER, SCOPE_OPTS(.idle = CURFEW_MS(1)));
  struct drip *drip = start_drip(link.peer, true, 1);
  assert_int_equal(read(link.client, buffer, 1), 1);
  assert_int_equal(curfew_leave(scope, NULL), 0);
  finish_drip(drip);

  const pthread_t advancer = start_thread(advance_by_hours, NULL);
  scope = curfew_enter(CURFEW_FOREVER, SCOPE_OPTS(.idle = CURFEW_SEC(3600)));
  const int result = NEGATED(read(link.client, buffer, 1));
  read_has_ended = true;
  assert_int_equal(result, -ETIMEDOUT);
  assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
  join_thread(advancer);
  assert_int_equal(curfew_clock_thaw(), 0);
  close_link(link);
}

TEST(a_shield_hides_a_stopped_scope) {
  const struct link link = open_link(UNCOVERED);
  CURFEW_SCOPE(stopped, 0, NULL);
  CURFEW_SCOPE(shield, CURFEW_FOREVER, SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD));
  struct drip *drip = start_drip(link.peer, true, 3);
  assert_int_equal(recv(link.client, buffer, 3, MSG_WAITALL), 3);
  assert_int_equal(usleep(5000), 0);
  finish_drip(drip);
  close_link(link);
}

static void *bring_forward(void *token) {
  plain_sleep(SHORT);
  return AS_RESULT(curfew_token_move(*(curfew_token *)token, curfew_in(SHORT)));
}

TEST(a_blocked_call_follows_an_outer_scope_and_a_moved_deadline) {
  curfew_token outer = curfew_enter(AMPLE, NULL);
  const curfew_token inner = curfew_enter(CURFEW_FOREVER, NULL);
  const int64_t start = clock_ns();
  const pthread_t mover = start_thread(bring_forward, &outer);
  assert_fails_with(ETIMEDOUT, pause());
  assert_took(start, 2 * SHORT);
  assert_int_equal(curfew_leave(inner, NULL), -ETIMEDOUT);
  assert_int_equal(curfew_leave(outer, NULL), -ETIMEDOUT);
  assert_int_equal(join_thread(mover), 0);
}

TEST(a_stopped_scope_refuses_ready_data_but_not_logs_or_files) {
  const struct link link = open_link(UNCOVERED);
  const struct stream log = open_stream(PIPE, false);
  const int file = memfd_create("file", 0);
  peer_send(link.peer, "x");
  const curfew_token scope = curfew_enter(0, NULL);
  assert_fails_with(ETIMEDOUT, read(link.client, buffer, 1));
  assert_fails_with(ETIMEDOUT, write(link.client, "x", 1));
  assert_int_equal(write(log.writer, "x", 1), 1);
  assert_int_equal(write(file, "x", 1), 1);
  assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
  assert_int_equal(read(link.client, buffer, 2), 1);
  close(file);
  close_stream(log);
  close_link(link);
}

TEST(a_library_that_retries_on_any_error_comes_to_an_end) {
  const struct link link = open_link(UNCOVERED);
  const struct stream pipe = open_stream(PIPE, false);
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(SHORT, NULL);
  int tries = 0;
  while (read(link.client, buffer, 1) < 0 && ++tries < 1000) {
  }
  for (unsigned left = 60; left != 0 && ++tries < 1000;) {
    left = sleep(left);
  }
  FOR_EACH(waiting_call, call, waiting_calls) {
    while (call->run(pipe.reader, POLLIN, -1) < 0 && ++tries < 1000) {
    }
  }
  assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
  assert_in_range(tries, 100, 999);
  assert_took(start, SHORT);
  close_stream(pipe);
  close_link(link);
}

TEST(a_loop_that_never_gives_up_is_slowed_down) {
  const struct link link = open_link(UNCOVERED);
  const curfew_token scope = curfew_enter(0, NULL);
  const int64_t start = clock_ns();
  while (clock_ns() - start < CURFEW_MS(300)) {
    assert_int_equal(write(link.client, "x", 1), -1);
  }
  const int64_t later = clock_ns();
  for (int i = 0; i < 50; i++) {
    assert_int_equal(write(link.client, "x", 1), -1);
  }
  assert_took(later, CURFEW_MS(30));
  curfew_leave(scope, NULL);
  close_link(link);
}

static int handlers_fd;
static volatile sig_atomic_t sent_by_handler;
static volatile sig_atomic_t refused_in_handler;

static void send_from_handler(int number) {
  const int callers = errno;
  const bool sent = write(handlers_fd, &number, 1) == 1;
  sent_by_handler += sent;
  refused_in_handler += !sent;
  errno = callers;
}

TEST(a_signal_handler_is_outside_the_scope_that_it_interrupts) {
#ifdef __SANITIZE_THREAD__
  skip(); /* ThreadSanitizer runs handlers later, from its own interceptors */
#endif
  const struct link link = open_link(UNCOVERED);
  handlers_fd = link.client;
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = send_from_handler}, NULL);
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
  while (sent_by_handler + refused_in_handler < 500) {
    const curfew_token scope = curfew_enter(AMPLE, NULL);
    curfew_cancel(scope, CURFEW_REASON_EXPLICIT);
    curfew_leave(scope, NULL);
  }
  const curfew_token scope = curfew_enter(AMPLE, NULL);
  assert_fails_with(EINTR, read(link.client, buffer, 1));
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
  assert_int_equal(curfew_leave(scope, NULL), 0);
  assert_int_equal(refused_in_handler, 0);
  close_link(link);
}

static void overwrite_every_fd(void) {
  const int before = count_fds();
  const curfew_token scope = curfew_enter(LONG_LIMIT, NULL);
  usleep(10000);
  REQUIRE(count_fds() == before);
  const int file = memfd_create("data", 0);
  for (int fd = 3; fd < 64; fd++) {
    REQUIRE(dup2(file, fd) == fd);
  }
  REQUIRE(pause() == -1 && curfew_leave(scope, NULL) == -ETIMEDOUT);
  struct stat status;
  for (int fd = 3; fd < 64; fd++) {
    REQUIRE(fstat(fd, &status) == 0 && status.st_size == 0);
  }
}

TEST(a_host_may_overwrite_every_fd_inside_a_scope) { run_in_child(overwrite_every_fd); }

static void cancel_with_no_fd_to_spare(void) {
  const curfew_token scope = curfew_enter(AMPLE, NULL);
  struct canceller *canceller = cancel_later(scope, LIMIT);
  REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, 3}) == 0);
  REQUIRE(pause() == -1 && errno == ECANCELED);
  join_canceller(canceller);
}

TEST(a_cancel_is_seen_with_no_fd_to_spare) {
  if (SANITIZED) {
    skip(); /* the sanitizers need fds of their own */
  }
  run_in_child(cancel_with_no_fd_to_spare);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_read_obeys_the_deadline_and_a_cancel_and_takes_nothing),
      cmocka_unit_test(every_write_obeys_the_deadline_and_a_cancel),
      cmocka_unit_test(every_wait_obeys_the_deadline_and_a_cancel),
      cmocka_unit_test(pipes_obey_and_a_cut_write_reports_its_bytes),
      cmocka_unit_test(a_stream_from_popen_obeys),
      cmocka_unit_test(connect_accept_and_datagrams_obey),
      cmocka_unit_test(every_sleep_obeys),
      cmocka_unit_test(io_obeys_the_idle_limit_and_is_named_in_the_report),
      cmocka_unit_test(a_slow_reader_restarts_the_idle_limit_while_the_socket_polls_as_full),
      cmocka_unit_test(progress_restarts_the_idle_limit_and_a_sleep_is_not_idle),
      cmocka_unit_test(the_idle_limit_follows_a_frozen_clock),
      cmocka_unit_test(a_shield_hides_a_stopped_scope),
      cmocka_unit_test(a_blocked_call_follows_an_outer_scope_and_a_moved_deadline),
      cmocka_unit_test(a_stopped_scope_refuses_ready_data_but_not_logs_or_files),
      cmocka_unit_test(a_library_that_retries_on_any_error_comes_to_an_end),
      cmocka_unit_test(a_loop_that_never_gives_up_is_slowed_down),
      cmocka_unit_test(a_signal_handler_is_outside_the_scope_that_it_interrupts),
      cmocka_unit_test(a_host_may_overwrite_every_fd_inside_a_scope),
      cmocka_unit_test(a_cancel_is_seen_with_no_fd_to_spare),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
