/* Every way of waiting, against every kind of limit. */
#include "support/frozen.h"
#include "support/peers.h"
#include "support/threads.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/time.h>

static struct stream quiet;
static struct listener unvisited;
static struct listener silent;

static int64_t by_sleeping(void) { return curfew_sleep(CURFEW_FOREVER); }
static int64_t by_reading(void) { return curfew_read(quiet.reader, &(char){0}, 1); }
static int64_t by_accepting(void) { return curfew_accept(unvisited.fd, NULL, NULL, 0); }
static int64_t by_dialling(void) { return curfew_connect_host("127.0.0.1", silent.port, NULL); }

static int64_t by_polling(void) {
  return curfew_poll(&(struct pollfd){.fd = quiet.reader, .events = POLLIN}, 1, CURFEW_FOREVER);
}

static int64_t by_connecting(void) {
  const int fd = socket(AF_INET, SOCK_STREAM, 0);
  const int result = curfew_connect(fd, (struct sockaddr *)&silent.address, sizeof silent.address);
  close(fd);
  return result;
}

static int64_t (*const waits[])(void) = {by_sleeping,  by_reading,    by_polling,
                                         by_accepting, by_connecting, by_dialling};

TEST(the_shortest_limits_expire_through_every_route) {
  quiet = open_stream(TCP_SOCKET, false);
  unvisited = open_listener("127.0.0.1", 0);
  silent = open_silent_listener("127.0.0.1", 0);
  const curfew_duration limits[] = {CURFEW_SEC(-1), 0, 1, 999, CURFEW_US(30), CURFEW_MS(3)};
  for (size_t route = 0; route < COUNT_OF(waits); route++) {
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
      assert_times_out(limits[i], waits[route]());
    }
  }
}

struct long_wait {
  int64_t (*wait)(void);
  curfew_duration limit;
  curfew_token parent;
  atomic_bool over;
};

static void *wait_long(void *argument) {
  struct long_wait *job = argument;
  const curfew_token scope = curfew_enter(job->limit, SCOPE_OPTS(.parent = job->parent));
  const int64_t result = job->wait();
  job->over = true;
  curfew_leave(scope, NULL);
  return AS_RESULT(result);
}

TEST(the_longest_limits_are_still_waiting_and_can_be_cancelled) {
  const curfew_duration limits[] = {INT64_MAX, INT64_MAX - CURFEW_SEC(1e9), CURFEW_MS(2147483648),
                                    CURFEW_MS(4294967296 + 50)};
  const curfew_token parent = curfew_token_new(CURFEW_FOREVER, NULL);
  struct long_wait jobs[COUNT_OF(waits) * COUNT_OF(limits)];
  pthread_t threads[COUNT_OF(jobs)];
  for (size_t i = 0; i < COUNT_OF(jobs); i++) {
    jobs[i] = (struct long_wait){waits[i / COUNT_OF(limits)], limits[i % COUNT_OF(limits)], parent,
                                 false};
    threads[i] = start_thread(wait_long, &jobs[i]);
  }
  plain_sleep(CURFEW_MS(200));
  int over = 0;
  for (size_t i = 0; i < COUNT_OF(jobs); i++) {
    over += jobs[i].over;
  }
  assert_int_equal(curfew_cancel(parent, CURFEW_REASON_EXPLICIT), 0);
  for (size_t i = 0; i < COUNT_OF(jobs); i++) {
    assert_int_equal(join_thread(threads[i]), -ECANCELED);
  }
  assert_int_equal(over, 0);
  curfew_token_release(parent, NULL);
}

static atomic_int signals_seen;

static void count_signal(int number) {
  (void)number;
  signals_seen++;
}

TEST(signals_neither_restart_a_wait_nor_end_it_early) {
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = count_signal}, NULL);
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 2000}, {0, 2000}}, NULL);
  for (size_t route = 0; route < COUNT_OF(waits); route++) {
    assert_times_out(CURFEW_MS(30), waits[route]());
  }
  const int64_t start = clock_ns();
  assert_int_equal(curfew_sleep(CURFEW_MS(30)), 0);
  assert_took(start, CURFEW_MS(30));
  setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
  assert_true(signals_seen > 3);
}

TEST(an_idle_limit_ends_every_wait_for_a_peer_and_is_named) {
  for (size_t route = 1; route < COUNT_OF(waits); route++) {
    const int64_t start = clock_ns();
    const curfew_token outer = curfew_enter(AMPLE, SCOPE_OPTS(.idle = CURFEW_MS(10)));
    const curfew_token inner = curfew_enter(AMPLE, SCOPE_OPTS(.idle = AMPLE));
    assert_int_equal(waits[route](), -ETIMEDOUT);
    assert_took(start, CURFEW_MS(10));
    curfew_report report = EMPTY_REPORT;
    assert_int_equal(curfew_leave(inner, &report), -ETIMEDOUT);
    assert_int_equal(report.token, outer);
    assert_int_equal(report.limit, CURFEW_LIMIT_IDLE);
    assert_int_equal(report.budget, CURFEW_MS(10));
    assert_int_equal(curfew_leave(outer, NULL), -ETIMEDOUT);
  }
}

TEST(an_idle_limit_spares_sleeps_and_shields) {
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.idle = CURFEW_MS(1)));
  assert_int_equal(curfew_sleep(CURFEW_MS(5)), 0);
  const curfew_token shield = curfew_enter(AMPLE, SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD));
  assert_times_out(CURFEW_MS(10), by_reading());
  assert_int_equal(curfew_leave(shield, NULL), 0);
  assert_int_equal(curfew_leave(scope, NULL), 0);
}

static int64_t read_endlessly(int fd) {
  char bytes[4096];
  ssize_t result = 0;
  while ((result = curfew_read(fd, bytes, sizeof bytes)) > 0) {
  }
  return result;
}

TEST(a_source_that_is_always_ready_ends_at_the_deadline) {
  const int zeros = open("/dev/zero", O_RDONLY);
  assert_times_out(CURFEW_MS(20), read_endlessly(zeros));
  close(zeros);
}

TEST(the_timeout_of_a_poll_does_not_stop_the_scope) {
  struct pollfd fds[20];
  for (size_t i = 0; i < COUNT_OF(fds); i++) {
    fds[i] = (struct pollfd){.fd = quiet.reader, .events = POLLIN, .revents = POLLHUP};
  }
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(AMPLE, NULL);
  assert_int_equal(curfew_poll(fds, COUNT_OF(fds), -1), 0);
  assert_int_equal(curfew_poll(fds, COUNT_OF(fds), CURFEW_MS(10)), 0);
  assert_int_equal(curfew_poll(NULL, 0, CURFEW_MS(5)), 0);
  assert_took(start, CURFEW_MS(15));
  assert_int_equal(fds[0].revents, 0);
  fds[19].events = POLLOUT;
  assert_int_equal(curfew_poll(fds, COUNT_OF(fds), CURFEW_FOREVER), 1);
  assert_int_equal(fds[19].revents, POLLOUT);
  assert_int_equal(curfew_leave(scope, NULL), 0);
}

static int64_t socket_timeout(int fd, int name) {
  struct timeval setting;
  socklen_t size = sizeof setting;
  assert_int_equal(getsockopt(fd, SOL_SOCKET, name, &setting, &size), 0);
  return CURFEW_SEC(setting.tv_sec) + CURFEW_US(setting.tv_usec);
}

TEST(socket_timeouts_follow_the_scope_and_never_become_no_limit) {
  const int fd = quiet.reader;
  const curfew_duration limits[] = {CURFEW_SEC(-1), 0, 1, 999, CURFEW_MS(10)};
  for (size_t i = 0; i < COUNT_OF(limits); i++) {
    const curfew_token scope = curfew_enter(limits[i], NULL);
    const int result = curfew_set_socket_timeouts(fd);
    assert_true(result == -ETIMEDOUT || (result == 0 && limits[i] > 0));
    assert_in_range(socket_timeout(fd, SO_SNDTIMEO), 1, CURFEW_MS(30));
    assert_true(read(fd, &(char){0}, 1) == -1 && errno == EAGAIN);
    plain_sleep(limits[i] > 0 ? limits[i] : 0); /* the kernel counts in ticks */
    assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
  }
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.idle = CURFEW_SEC(2)));
  assert_int_equal(curfew_set_socket_timeouts(fd), 0);
  assert_int_equal(socket_timeout(fd, SO_RCVTIMEO), CURFEW_SEC(2));
  assert_int_equal(curfew_leave(scope, NULL), 0);
  assert_int_equal(curfew_set_socket_timeouts(fd), 0);
  assert_int_equal(socket_timeout(fd, SO_RCVTIMEO), 0);
  assert_int_equal(curfew_set_socket_timeouts(-1), -EBADF);
}

TEST(a_wait_of_the_callers_own_can_obey_the_idle_limit_and_be_named) {
  freeze();
  const curfew_deadline start = curfew_now();
  assert_int_equal(curfew_current_idle(), CURFEW_FOREVER);
  const curfew_token outer = curfew_enter(HOUR, SCOPE_OPTS(.idle = CURFEW_SEC(5)));
  const curfew_token inner = curfew_enter(HOUR, SCOPE_OPTS(.idle = CURFEW_SEC(9)));
  assert_int_equal(curfew_current_idle(), CURFEW_SEC(5));
  curfew_clock_advance(CURFEW_SEC(5) - 1);
  assert_int_equal(curfew_check_blocked("too_early", start), 0);
  curfew_clock_advance(1);
  assert_int_equal(curfew_check_blocked("not_io", curfew_never()), 0);
  assert_int_equal(curfew_check_blocked("epoll_wait", start), -ETIMEDOUT);
  assert_int_equal(curfew_check_blocked("too_late", start), -ETIMEDOUT);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_leave(inner, &report), -ETIMEDOUT);
  assert_int_equal(report.token, outer);
  assert_int_equal(report.limit, CURFEW_LIMIT_IDLE);
  assert_string_equal(report.call, "epoll_wait");
  assert_int_equal(curfew_leave(outer, NULL), -ETIMEDOUT);
  assert_thaws_clean();
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(the_shortest_limits_expire_through_every_route),
      cmocka_unit_test(the_longest_limits_are_still_waiting_and_can_be_cancelled),
      cmocka_unit_test(signals_neither_restart_a_wait_nor_end_it_early),
      cmocka_unit_test(an_idle_limit_ends_every_wait_for_a_peer_and_is_named),
      cmocka_unit_test(an_idle_limit_spares_sleeps_and_shields),
      cmocka_unit_test(a_source_that_is_always_ready_ends_at_the_deadline),
      cmocka_unit_test(the_timeout_of_a_poll_does_not_stop_the_scope),
      cmocka_unit_test(socket_timeouts_follow_the_scope_and_never_become_no_limit),
      cmocka_unit_test(a_wait_of_the_callers_own_can_obey_the_idle_limit_and_be_named),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
