#include "support/frozen.h"
#include "support/peers.h"
#include "support/resources.h"
#include "support/threads.h"

#include <sched.h>
#include <stdatomic.h>
#include <string.h>

#define assert_virtually_times_out(call)                                                           \
  do {                                                                                             \
    const int64_t start_ = curfew_now().ns;                                                        \
    CURFEW_SCOPE(scope_, HOUR, NULL);                                                              \
    assert_int_equal(call, -ETIMEDOUT);                                                            \
    assert_virtually_took(start_, HOUR);                                                           \
  } while (0)

TEST(every_kind_of_wait_lasts_its_virtual_length) {
  const struct stream quiet = open_stream(TCP_SOCKET, false);
  const struct listener unvisited = open_listener("127.0.0.1", 0);
  const struct listener silent = open_silent_listener("127.0.0.1", 0);
  curfew_mutex *mutex = NULL;
  curfew_cond *cond = NULL;
  curfew_semaphore *semaphore = NULL;
  assert_int_equal(
      curfew_mutex_new(&mutex) | curfew_cond_new(&cond) | curfew_semaphore_new(0, &semaphore), 0);
  curfew_mutex_lock(mutex);
  const int64_t start = freeze_automatically();
  assert_int_equal(curfew_sleep(24 * HOUR), 0);
  assert_int_equal(
      curfew_select(&(curfew_case){CURFEW_CASE_TIMEOUT, .deadline = curfew_in(HOUR)}, 1), 0);
  assert_virtually_took(start, 25 * HOUR);
  assert_virtually_times_out(curfew_read(quiet.reader, &(char){0}, 1));
  assert_virtually_times_out(curfew_accept(unvisited.fd, NULL, NULL, 0));
  assert_virtually_times_out(curfew_connect_host("127.0.0.1", silent.port, NULL));
  assert_virtually_times_out(curfew_cond_wait(cond, mutex));
  assert_virtually_times_out(curfew_semaphore_acquire(semaphore, 1));
  assert_virtually_times_out(curfew_suspend(curfew_prepare(), curfew_never()));
  assert_int_equal(curfew_clock_advance(1), -EPERM);
  assert_thaws_clean();
  assert_eventually(count_threads_named("curfew-clock") == 0);
  curfew_mutex_unlock(mutex);
  assert_int_equal(
      curfew_mutex_free(mutex) | curfew_cond_free(cond) | curfew_semaphore_free(semaphore), 0);
  close_stream(quiet);
  close_listener(&unvisited);
  close_listener(&silent);
}

static void *echo(void *fd) {
  plain_sleep(CURFEW_MS(10)); /* time must wait for a thread that is expected */
  char byte = 0;
  while (curfew_read(*(int *)fd, &byte, 1) == 1) {
    curfew_write(*(int *)fd, &byte, 1);
  }
  return NULL;
}

TEST(a_reply_on_its_way_never_causes_a_false_timeout) {
  struct stream stream = open_stream(UNIX_SOCKET, false);
  const int64_t start = freeze_automatically();
  curfew_clock_expect(1);
  const pthread_t server = start_thread(echo, &stream.reader);
  for (int i = 0; i < 500; i++) {
    CURFEW_SCOPE(scope, 1, NULL);
    assert_int_equal(curfew_write(stream.writer, "x", 1), 1);
    assert_int_equal(curfew_read(stream.writer, &(char){0}, 1), 1);
  }
  assert_virtually_took(start, 0);
  shutdown(stream.writer, SHUT_WR);
  join_thread(server);
  assert_thaws_clean();
  close_stream(stream);
}

static void *drip(void *fd) {
  while (curfew_sleep(CURFEW_MS(50)) == 0 && curfew_write(*(int *)fd, "x", 1) == 1) {
  }
  return NULL;
}

TEST(a_slow_drip_ends_exactly_at_the_total_limit) {
  struct stream stream = open_stream(UNIX_SOCKET, false);
  const int64_t start = freeze_automatically();
  curfew_clock_expect(1);
  const pthread_t dripper = start_thread(drip, &stream.writer);
  curfew_sleep(CURFEW_MS(25)); /* so that no byte comes at the very deadline */
  const curfew_token scope = curfew_enter(CURFEW_MS(500), SCOPE_OPTS(.idle = CURFEW_MS(200)));
  char bytes[100];
  size_t got = 0;
  assert_int_equal(curfew_read_exact(stream.reader, bytes, sizeof bytes, &got), -ETIMEDOUT);
  curfew_report report = EMPTY_REPORT;
  curfew_leave(scope, &report);
  assert_virtually_took(start, CURFEW_MS(25 + 500));
  assert_int_equal(got, 10);
  assert_string_equal(report.call, "read");
  assert_int_equal(report.limit, CURFEW_LIMIT_TOTAL);
  close(stream.reader);
  curfew_clock_step_out();
  join_thread(dripper);
  assert_thaws_clean();
  close(stream.writer);
}

static void *write_from_outside(void *fd) {
  plain_sleep(CURFEW_MS(20));
  return AS_RESULT(write(*(int *)fd, "x", 1));
}

TEST(settling_allows_for_a_peer_that_takes_no_part) {
  struct stream stream = open_stream(PIPE, false);
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.flags = CURFEW_CLOCK_AUTO, .settle = AMPLE)), 0);
  const pthread_t outsider = start_thread(write_from_outside, &stream.writer);
  const curfew_token scope = curfew_enter(1, NULL);
  assert_int_equal(curfew_read(stream.reader, &(char){0}, 1), 1);
  curfew_leave(scope, NULL);
  join_thread(outsider);
  assert_thaws_clean();
  close_stream(stream);
}

static char stall[512];
static atomic_bool stalled;
static _Atomic curfew_waker deadlocked;

static void note_stall(void *unused, const char *what) {
  (void)unused;
  if (!stalled) {
    strncpy(stall, what, sizeof stall - 1);
    stalled = true;
  }
  curfew_resolve(deadlocked);
}

static void ignore(void *unused) { (void)unused; }

TEST(the_watchdog_names_a_busy_thread_and_a_deadlock) {
  const curfew_clock_opts *options =
      CLOCK_OPTS(.flags = CURFEW_CLOCK_AUTO, .watchdog = CURFEW_MS(20), .on_stall = note_stall);
  pthread_setname_np(pthread_self(), "tester");
  assert_int_equal(curfew_clock_freeze(options), 0);
  deadlocked = curfew_prepare();
  assert_int_equal(curfew_suspend(deadlocked, curfew_never()), CURFEW_WOKEN);
  assert_non_null(strstr(stall, "'tester' is blocked in 'suspend'; no timer is pending"));
  assert_thaws_clean();

  stalled = false;
  assert_int_equal(curfew_clock_freeze(options), 0);
  curfew_timer_start(NULL, curfew_in(HOUR), ignore, NULL);
  assert_eventually(stalled);
  assert_non_null(strstr(stall, "'tester' is running"));
  assert_int_equal(curfew_clock_thaw(), 1);
}

static int nap_unaware(void *duration, curfew_attempt *attempt) {
  (void)attempt;
  plain_sleep((intptr_t)duration);
  return 0;
}

/* On one processor, the caller that a worker wakes often runs before that worker is idle again. */
TEST(time_waits_for_a_worker_that_was_between_jobs_at_the_freeze) {
  cpu_set_t all;
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(sched_getcpu(), &one);
  assert_int_equal(sched_getaffinity(0, sizeof all, &all), 0);
  assert_int_equal(sched_setaffinity(0, sizeof one, &one), 0);
  curfew_policy *policy = NULL;
  assert_int_equal(curfew_policy_timeout(
                       HOUR,
                       CURFEW_OPTS(curfew_timeout_opts, .strategy = CURFEW_WALK_AWAY, .threads = 1),
                       &policy),
                   0);
  int result = 0;
  for (int round = 0; round < 100 && result == 0; round++) {
    result = curfew_call(policy, HOUR, nap_unaware, NULL, NULL, NULL);
    freeze_automatically();
    result |= curfew_call(policy, HOUR, nap_unaware, AS_RESULT(CURFEW_US(500)),
                          CURFEW_OPTS(curfew_call_opts, .flags = CURFEW_CALL_STATIC_ARG), NULL);
    result |= curfew_clock_thaw();
  }
  curfew_policy_free(policy);
  assert_int_equal(sched_setaffinity(0, sizeof all, &all), 0);
  assert_int_equal(result, 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_kind_of_wait_lasts_its_virtual_length),
      cmocka_unit_test(a_reply_on_its_way_never_causes_a_false_timeout),
      cmocka_unit_test(a_slow_drip_ends_exactly_at_the_total_limit),
      cmocka_unit_test(settling_allows_for_a_peer_that_takes_no_part),
      cmocka_unit_test(the_watchdog_names_a_busy_thread_and_a_deadlock),
      cmocka_unit_test(time_waits_for_a_worker_that_was_between_jobs_at_the_freeze),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
