#include "support/frozen.h"
#include "support/isolation.h"
#include "support/peers.h"
#include "support/threads.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

static int64_t start;

/* Who saw what time, in order. The clock lets only one run at once. */
static char story[256];

static void tell(const char *who) {
  const size_t used = strlen(story);
  snprintf(story + used, sizeof story - used, "%s@%lld ", who,
           (long long)((curfew_now().ns - start) / HOUR));
}

static void begin(void) {
  story[0] = '\0';
  start = freeze();
}

static bool readable(int fd) { return poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) == 1; }

TEST(time_stands_still_and_moves_exactly_as_told) {
  assert_int_equal(curfew_clock_advance(1), -EPERM);
  assert_int_equal(curfew_clock_thaw(), -EPERM);
  assert_int_equal(curfew_clock_await_blocked(0), -EPERM);
  begin();
  assert_int_equal(curfew_clock_freeze(NULL), -EALREADY);
  const curfew_token scope = curfew_enter(CURFEW_MS(1), NULL);
  plain_sleep(CURFEW_MS(5));
  assert_int_equal(curfew_clock_advance(-1), -EINVAL);
  assert_int_equal(curfew_clock_advance(CURFEW_MS(1) - 1), 0);
  assert_int_equal(curfew_check(), 0);
  assert_int_equal(curfew_clock_advance(1), 0);
  assert_int_equal(curfew_check(), -ETIMEDOUT);
  curfew_report report = EMPTY_REPORT;
  curfew_leave(scope, &report);
  assert_int_equal(report.used, CURFEW_MS(1));
  assert_int_equal(curfew_clock_advance_to_next(), -ENOENT);
  assert_int_equal(curfew_clock_advance(CURFEW_FOREVER), 0);
  assert_false(curfew_expired(curfew_never()));
  assert_thaws_clean();
  assert_in_range(curfew_now().ns, start, clock_ns() + GENEROUS);
}

TEST(a_check_that_the_kernel_was_watching_follows_the_frozen_clock) {
  const curfew_token scope = curfew_enter(HOUR, NULL);
  for (int i = 0; i < 5000; i++) {
    curfew_check();
  }
  begin();
  assert_int_equal(curfew_check() | curfew_check(), 0);
  curfew_clock_advance(HOUR);
  assert_int_equal(curfew_check(), -ETIMEDOUT);
  curfew_leave(scope, NULL);
  assert_thaws_clean();
}

static void *write_after_a_while(void *fd) {
  plain_sleep(CURFEW_MS(50));
  return AS_RESULT(write(*(int *)fd, "x", 1));
}

TEST(real_io_takes_no_virtual_time) {
  struct stream stream = open_stream(TCP_SOCKET, false);
  begin();
  const pthread_t writer = start_thread(write_after_a_while, &stream.writer);
  const curfew_token scope = curfew_enter(CURFEW_MS(1), NULL);
  assert_int_equal(curfew_read(stream.reader, &(char){0}, 1), 1);
  assert_int_equal(curfew_leave(scope, NULL), 0);
  join_thread(writer);
  assert_thaws_clean();
  close_stream(stream);
}

static void tell_timer(void *who) { tell(who); }

static void tell_and_chain(void *who) {
  tell(who);
  curfew_timer_start(NULL, curfew_in(2 * HOUR), tell_timer, "chained");
}

static void *sleep_twice(void *who) {
  for (int i = 0; i < 2 && curfew_sleep(2 * HOUR) == 0; i++) {
    plain_sleep(CURFEW_MS(2)); /* the advance must wait for this */
    tell(who);
  }
  return NULL;
}

TEST(an_advance_takes_timers_and_sleepers_in_order_chained_ones_too) {
  begin();
  curfew_loop *loop = NULL;
  assert_int_equal(curfew_loop_new(&loop), 0);
  const pthread_t a = start_thread(sleep_twice, "a");
  assert_int_equal(curfew_clock_await_blocked(1), 0);
  curfew_timer_start(NULL, curfew_in(2 * HOUR), tell_timer, "tie");
  const pthread_t b = start_thread(sleep_twice, "b");
  assert_int_equal(curfew_clock_await_blocked(2), 0);
  curfew_timer_start(loop, curfew_in(HOUR), tell_and_chain, "first");
  curfew_timer_stop(curfew_timer_start(NULL, curfew_in(1), tell_timer, "stopped"));
  curfew_timer_start(NULL, curfew_in(7 * HOUR), tell_timer, "last");

  curfew_deadline next;
  assert_int_equal(curfew_clock_next(&next), 0);
  assert_int_equal(next.ns, start + HOUR);
  assert_int_equal(curfew_clock_advance(5 * HOUR), 0);
  assert_string_equal(story, "first@1 a@2 tie@2 b@2 chained@3 a@4 b@4 ");
  assert_virtually_took(start, 5 * HOUR);
  assert_int_equal(curfew_clock_advance_to_next(), 0);
  assert_virtually_took(start, 7 * HOUR);
  assert_non_null(strstr(story, "last@7"));
  join_thread(a);
  join_thread(b);
  assert_thaws_clean();
  curfew_loop_free(loop);
}

static void note_thread(void *out) { *(pthread_t *)out = pthread_self(); }

/* In a child, where the library's thread is yet to start. */
static void advance_as_the_timer_thread_starts(void) {
  pthread_t runner = 0;
  begin();
  const pthread_t sleeper = start_thread(sleep_twice, "a");
  REQUIRE(curfew_clock_await_blocked(1) == 0);
  curfew_timer_start(NULL, curfew_in(2 * HOUR), note_thread, &runner);
  spin_for(clock_ns() % CURFEW_US(300));
  REQUIRE(curfew_clock_advance(4 * HOUR) == 0 && pthread_equal(runner, pthread_self()));
  join_thread(sleeper);
}

TEST(a_timer_thread_that_is_just_starting_fires_nothing_out_of_turn) {
  if (SANITIZED) {
    skip();
  }
  for (int round = 0; round < 40; round++) {
    run_in_child(advance_as_the_timer_thread_starts);
  }
}

static void count(void *runs) { ++*(atomic_int *)runs; }

TEST(a_periodic_timer_misses_nothing_and_a_due_one_needs_no_advance) {
  begin();
  atomic_int runs = 0;
  const curfew_timer timer = curfew_timer_start_with(
      NULL, curfew_now(), count, &runs, CURFEW_OPTS(curfew_timer_opts, .period = CURFEW_SEC(1)));
  assert_eventually(runs == 1);
  assert_int_equal(curfew_clock_advance(HOUR), 0);
  assert_int_equal(runs, 3601);
  assert_int_equal(curfew_timer_missed(timer), 0);
  assert_int_equal(curfew_timer_stop(timer), 0);
  assert_thaws_clean();
}

static void tell_observer(void *who, int reason) {
  (void)reason;
  tell(who);
}

static void *make_a_loop(void *loop) { return AS_RESULT(curfew_loop_new(loop)); }

TEST(observers_token_fds_and_other_threads_loops_follow_the_clock) {
  curfew_loop *loop = NULL;
  assert_int_equal(join_thread(start_thread(make_a_loop, &loop)), 0);
  begin();
  const curfew_token brief = curfew_token_new(CURFEW_US(1), NULL);
  const curfew_token observed = curfew_token_new(HOUR, NULL);
  curfew_observe(observed, tell_observer, "observer");
  curfew_timer_start(loop, curfew_in(CURFEW_US(2)), tell_timer, "looped");
  const int fd = curfew_token_fd(brief);
  plain_sleep(CURFEW_MS(5));
  assert_false(readable(fd) || readable(curfew_loop_fd(loop)));
  assert_int_equal(curfew_clock_advance_to_next(), 0);
  assert_virtually_took(start, CURFEW_US(1));
  assert_true(readable(fd));
  assert_int_equal(curfew_clock_advance(2 * HOUR), 0);
  assert_eventually(readable(curfew_loop_fd(loop)));
  assert_int_equal(curfew_loop_dispatch(loop), 1);
  assert_string_equal(story, "observer@1 looped@2 ");
  curfew_token_release(brief, NULL);
  curfew_token_release(observed, NULL);
  assert_thaws_clean();
  curfew_loop_free(loop);
}

static void *sleep_for_an_hour(void *name) {
  const curfew_token scope = curfew_enter(2 * HOUR, SCOPE_OPTS(.name = name));
  const int slept = curfew_sleep(HOUR);
  return AS_RESULT(curfew_leave(scope, NULL) == slept ? slept : 1);
}

static void tell_pending(void *unused, const char *name, curfew_deadline at) {
  (void)unused;
  tell(at.ns == start + HOUR ? name : "wrong time");
}

TEST(a_thaw_names_and_releases_what_was_begun_on_the_virtual_clock) {
  atomic_int runs = 0;
  const curfew_timer hosts = curfew_timer_start(NULL, curfew_in(2 * HOUR), count, &runs);
  story[0] = '\0';
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.on_pending = tell_pending, .watchdog = AMPLE)),
                   0);
  start = curfew_now().ns;
  const curfew_timer timer = curfew_timer_start_with(
      NULL, curfew_in(HOUR), count, &runs, CURFEW_OPTS(curfew_timer_opts, .name = "retry"));
  assert_int_equal(curfew_timer_move(hosts, curfew_in(3 * HOUR)), 0);
  const pthread_t sleeper = start_thread(sleep_for_an_hour, "nap");
  assert_int_equal(curfew_clock_await_blocked(1), 0);
  assert_int_equal(curfew_clock_thaw(), 2);
  assert_string_equal(story, "retry@0 nap@0 ");
  assert_int_equal(join_thread(sleeper), -ECANCELED);
  assert_int_equal(curfew_timer_stop(timer), -ESTALE);
  assert_int_equal(curfew_timer_move(hosts, curfew_in(CURFEW_MS(1))), 0);
  assert_eventually(runs == 1);
}

TEST(a_wait_from_before_the_freeze_is_on_the_virtual_clock_too) {
  const pthread_t sleeper = start_thread(sleep_for_an_hour, "");
  plain_sleep(CURFEW_MS(20));
  begin();
  assert_int_equal(curfew_clock_await_blocked(1), 0);
  assert_int_equal(curfew_clock_advance(HOUR), 0);
  assert_int_equal(join_thread(sleeper), 0);
  assert_thaws_clean();
}

static atomic_bool may_end;

static void *wake_and_hang(void *unused) {
  (void)unused;
  pthread_setname_np(pthread_self(), "hog\n");
  curfew_sleep(1);
  while (!may_end) {
    plain_sleep(CURFEW_MS(1));
  }
  return NULL;
}

TEST(the_watchdog_names_a_thread_that_keeps_time_from_moving) {
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.watchdog = CURFEW_MS(50))), 0);
  start = curfew_now().ns;
  const pthread_t hog = start_thread(wake_and_hang, NULL);
  assert_eventually(curfew_clock_await_blocked(1) == 0);
  char problem[512];
  assert_int_equal(curfew_clock_await_blocked(2), -EDEADLK);
  curfew_clock_problem(problem, sizeof problem);
  assert_non_null(strstr(problem, "'hog?' is blocked in 'sleep'"));
  assert_int_equal(curfew_clock_advance(HOUR), -EDEADLK);
  assert_virtually_took(start, 1);
  curfew_clock_problem(problem, sizeof problem);
  assert_non_null(strstr(problem, "'hog?' is running"));
  may_end = true;
  join_thread(hog);
  assert_thaws_clean();
}

static void assert_starts_at(const char *text, int64_t seconds) {
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.wall_text = text)), 0);
  assert_int_equal(curfew_clock_wall().tv_sec, seconds);
  assert_thaws_clean();
}

TEST(the_wall_clock_starts_where_it_is_told) {
  setenv("TZ", "EAST-2", 1);
  tzset();
  assert_starts_at("2030-01-02T03:04:05Z", 1893553445);
  assert_starts_at("2030-01-02 03:04:05-01:00", 1893553445 + 3600);
  assert_starts_at("2030-01-02T03:04:05", 1893553445 - 7200);
  assert_starts_at("2030-01-02", 1893542400 - 7200);
  assert_starts_at("1969-12-31T23:59:59.5Z", -1);
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.wall_text = "03:04Z")), 0);
  assert_int_equal(curfew_clock_wall().tv_sec % 86400, 3 * 3600 + 4 * 60);
  assert_true(llabs(curfew_clock_wall().tv_sec - time(NULL)) <= 86400 + 60);
  assert_thaws_clean();

  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.wall = &(struct timespec){1000, 5})), 0);
  curfew_clock_advance(HOUR);
  assert_int_equal(curfew_clock_wall().tv_sec, 4600);
  assert_int_equal(curfew_clock_wall().tv_nsec, 5);
  curfew_deadline deadline;
  curfew_deadline_from_wall(&(struct timespec){4601, 5}, &deadline);
  assert_int_equal(curfew_remaining(deadline), CURFEW_SEC(1));
  assert_thaws_clean();
}

TEST(bad_options_are_refused_with_their_cause) {
  char problem[512];
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.wall_text = "01/02/2030")), -EINVAL);
  assert_true(curfew_clock_problem(problem, sizeof problem) > 0);
  assert_non_null(strstr(problem, "'01/02/2030'"));
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.wall_text = "9999-01-01")), -EINVAL);
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.wall = &(struct timespec){0, -1})), -EINVAL);
  assert_int_equal(curfew_clock_freeze(CLOCK_OPTS(.flags = 2)), -EINVAL);
  assert_int_equal(curfew_clock_freeze(&(curfew_clock_opts){0}), -EINVAL);
  assert_int_equal(curfew_clock_thaw(), -EPERM);
}

static curfew_deadline simulated(void *now) { return (curfew_deadline){*(_Atomic int64_t *)now}; }

TEST(a_simulator_can_supply_the_clock) {
  static _Atomic int64_t now = 5;
  story[0] = '\0';
  start = now;
  assert_int_equal(
      curfew_clock_freeze(CLOCK_OPTS(.now = simulated, .arg = &now, .watchdog = AMPLE)), 0);
  curfew_clock_expect(1);
  const pthread_t sleeper = start_thread(sleep_twice, "a");
  curfew_timer_start(NULL, curfew_in(3 * HOUR), tell_timer, "timer");
  assert_int_equal(curfew_clock_advance(1), -EPERM);
  curfew_deadline next;
  while (curfew_clock_advance(0) == 0 && curfew_clock_next(&next) == 0) {
    now = next.ns;
  }
  assert_string_equal(story, "a@2 timer@3 a@4 ");
  join_thread(sleeper);
  assert_thaws_clean();
}

static void *run_a_stubborn_command(void *ready_fd) {
  const char *argv[] = {"sh", "-c", "trap '' TERM; echo; exec sleep 600", NULL};
  const curfew_process_opts *options =
      CURFEW_OPTS(curfew_process_opts, .out = {CURFEW_STDIO_FD, *(int *)ready_fd}, .grace = HOUR);
  curfew_process_result result = {.size = sizeof result};
  CURFEW_SCOPE(scope, 2 * HOUR, NULL);
  const int verdict = curfew_process_run(argv, options, &result);
  tell(verdict == -ETIMEDOUT && result.flags == CURFEW_PROCESS_KILL_NEEDED ? "killed" : "wrong");
  curfew_process_result_free(&result);
  return NULL;
}

TEST(a_subprocess_has_a_virtual_deadline_and_grace) {
  struct stream ready = open_stream(PIPE, false);
  begin();
  const pthread_t runner = start_thread(run_a_stubborn_command, &ready.writer);
  assert_int_equal(read(ready.reader, &(char){0}, 1), 1);
  assert_int_equal(curfew_clock_await_blocked(1), 0);
  assert_int_equal(curfew_clock_advance(5 * HOUR), 0);
  assert_string_equal(story, "killed@3 ");
  join_thread(runner);
  assert_thaws_clean();
  close_stream(ready);
}

static void sleep_on_the_real_clock(void) { REQUIRE(curfew_sleep(CURFEW_MS(1)) == 0); }

TEST(a_forked_child_is_on_the_real_clock) {
  begin();
  run_in_child(sleep_on_the_real_clock);
  assert_thaws_clean();
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(time_stands_still_and_moves_exactly_as_told),
      cmocka_unit_test(a_check_that_the_kernel_was_watching_follows_the_frozen_clock),
      cmocka_unit_test(real_io_takes_no_virtual_time),
      cmocka_unit_test(an_advance_takes_timers_and_sleepers_in_order_chained_ones_too),
      cmocka_unit_test(a_timer_thread_that_is_just_starting_fires_nothing_out_of_turn),
      cmocka_unit_test(a_periodic_timer_misses_nothing_and_a_due_one_needs_no_advance),
      cmocka_unit_test(observers_token_fds_and_other_threads_loops_follow_the_clock),
      cmocka_unit_test(a_thaw_names_and_releases_what_was_begun_on_the_virtual_clock),
      cmocka_unit_test(a_wait_from_before_the_freeze_is_on_the_virtual_clock_too),
      cmocka_unit_test(the_watchdog_names_a_thread_that_keeps_time_from_moving),
      cmocka_unit_test(the_wall_clock_starts_where_it_is_told),
      cmocka_unit_test(bad_options_are_refused_with_their_cause),
      cmocka_unit_test(a_simulator_can_supply_the_clock),
      cmocka_unit_test(a_subprocess_has_a_virtual_deadline_and_grace),
      cmocka_unit_test(a_forked_child_is_on_the_real_clock),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
