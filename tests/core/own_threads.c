/* The library's threads serve the whole process, and neither outstay their work nor the host. */
#include "support/isolation.h"
#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static atomic_int runs;
static int notices[2];

static void count(void *unused) {
  (void)unused;
  runs++;
}

static void await_runs(int expected) {
  while (runs < expected) {
    plain_sleep(CURFEW_US(200));
  }
}

static void give_notice(void *unused) {
  (void)unused;
  REQUIRE(write(notices[1], "!", 1) == 1);
}

static void never_observed(void *unused, int reason) { REQUIRE(unused != NULL && reason == 0); }

static int hang(void *unused, curfew_attempt *attempt) {
  (void)unused;
  (void)attempt;
  count(NULL);
  plain_sleep(10 * AMPLE);
  return 0;
}

static void leave_a_fired_timer(void) {
  REQUIRE(curfew_timer_start(NULL, curfew_now(), count, NULL) > 0);
  await_runs(1);
}

static void leave_a_stopped_timer(void) {
  REQUIRE(curfew_timer_stop(curfew_timer_start(NULL, curfew_in(10 * AMPLE), count, NULL)) == 0);
}

static void leave_an_observer(void) {
  REQUIRE(curfew_observe(curfew_token_new(CURFEW_FOREVER, NULL), never_observed, NULL) > 0);
}

static void leave_abandoned_work(void) {
  curfew_policy *policy = NULL;
  REQUIRE(curfew_policy_timeout(CURFEW_MS(20),
                                CURFEW_OPTS(curfew_timeout_opts, .strategy = CURFEW_WALK_AWAY),
                                &policy) == 0);
  while (runs == 0) {
    REQUIRE(curfew_call(policy, CURFEW_FOREVER, hang, NULL, NULL, NULL) == -ETIMEDOUT);
  }
}

static void leave_a_frozen_clock(void) {
  REQUIRE(curfew_clock_freeze(CURFEW_OPTS(curfew_clock_opts, .flags = CURFEW_CLOCK_AUTO)) == 0);
}

static pid_t end_main_after(void (*act)(void)) {
  if (SANITIZED) {
    skip(); /* they have threads of their own, and take what main had for a leak */
  }
  if (!ON_GLIBC) {
    skip(); /* musl 1.2.3 leaves its list of threads locked when a forked child's main ends */
  }
  fflush(NULL);
  const pid_t child = fork();
  if (child == 0) {
    act();
    pthread_exit(NULL);
  }
  return child;
}

static int status_of(pid_t child) {
  int status = -1;
  const int64_t give_up = clock_ns() + 5 * GENEROUS;
  while (waitpid(child, &status, WNOHANG) == 0) {
    if (clock_ns() > give_up) {
      kill(child, SIGKILL);
    }
    plain_sleep(CURFEW_MS(1));
  }
  return status;
}

TEST(a_process_exits_when_its_own_threads_have_ended) {
  void (*const acts[])(void) = {leave_a_fired_timer, leave_a_stopped_timer, leave_an_observer,
                                leave_abandoned_work, leave_a_frozen_clock};
  pid_t children[COUNT_OF(acts)];
  for (size_t i = 0; i < COUNT_OF(acts); i++) {
    children[i] = end_main_after(acts[i]);
  }
  for (size_t i = 0; i < COUNT_OF(acts); i++) {
    assert_int_equal(status_of(children[i]), 0);
  }
}

static void leave_a_timer_to_come(void) {
  REQUIRE(curfew_timer_start(NULL, curfew_in(CURFEW_MS(500)), give_notice, NULL) > 0);
}

static void leave_a_timer_and_a_distant_one(void) {
  leave_a_timer_to_come();
  REQUIRE(curfew_timer_start(NULL, curfew_in(10 * AMPLE), count, NULL) > 0);
}

TEST(it_runs_its_pending_timers_first_and_obeys_signals_meanwhile) {
  assert_int_equal(pipe(notices), 0);
  const pid_t finishing = end_main_after(leave_a_timer_to_come);
  const pid_t lasting = end_main_after(leave_a_timer_and_a_distant_one);
  close(notices[1]);
  CURFEW_SCOPE(scope, 5 * GENEROUS, NULL);
  const int heard = curfew_read_exact(notices[0], (char[2]){0}, 2, NULL);
  kill(lasting, SIGTERM);
  assert_int_equal(status_of(lasting), SIGTERM);
  assert_int_equal(status_of(finishing), 0);
  assert_int_equal(heard, 0);
  close(notices[0]);
}

static void *outlive_main(void *unused) {
  plain_sleep(CURFEW_MS(600));
  _exit(7);
  return unused;
}

static void leave_a_thread_of_the_hosts(void) {
  leave_a_fired_timer();
  start_thread(outlive_main, NULL);
}

TEST(it_lives_while_another_of_its_own_threads_does) {
  assert_int_equal(status_of(end_main_after(leave_a_thread_of_the_hosts)), 7 << 8);
}

struct scheduling {
  int policy;
  int nice;
  cpu_set_t processors;
};

static void look_at_scheduling(void *found) {
  struct scheduling *scheduling = found;
  scheduling->policy = (int)syscall(SYS_sched_getscheduler, 0);
  scheduling->nice = getpriority(PRIO_PROCESS, 0);
  REQUIRE(sched_getaffinity(0, sizeof scheduling->processors, &scheduling->processors) == 0);
  count(NULL);
}

static void *start_a_timer_in_the_background(void *found) {
  cpu_set_t one = {0};
  CPU_SET(sched_getcpu(), &one);
  REQUIRE(sched_setaffinity(0, sizeof one, &one) == 0);
  /* Only a privileged thread can rise again from the others. */
  const int policy = geteuid() == 0 ? SCHED_IDLE : SCHED_BATCH;
  REQUIRE(geteuid() != 0 || setpriority(PRIO_PROCESS, 0, 19) == 0);
  REQUIRE(syscall(SYS_sched_setscheduler, 0, policy, &(struct sched_param){0}) == 0);
  return AS_RESULT(curfew_timer_start(NULL, curfew_now(), look_at_scheduling, found));
}

static void with_a_lowly_first_caller(void) {
  struct scheduling mains;
  struct scheduling timers;
  look_at_scheduling(&mains);
  REQUIRE(join_thread(start_thread(start_a_timer_in_the_background, &timers)) > 0);
  await_runs(2);
  REQUIRE(timers.policy == mains.policy && timers.nice == mains.nice);
  REQUIRE(CPU_EQUAL(&timers.processors, &mains.processors));
}

TEST(the_timer_thread_is_scheduled_as_the_process_is) { run_in_child(with_a_lowly_first_caller); }

static int64_t processor_time(void) {
  struct timespec used;
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
  return CURFEW_SEC(used.tv_sec) + used.tv_nsec;
}

static void with_no_fds_allowed(void) {
  const int fds = count_fds();
  leave_a_fired_timer();
  REQUIRE(count_fds() == fds);
  REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}) == 0);
  const int64_t before = processor_time();
  REQUIRE(curfew_timer_start(NULL, curfew_in(CURFEW_MS(300)), count, NULL) > 0);
  plain_sleep(CURFEW_MS(300));
  await_runs(2);
  REQUIRE(processor_time() - before < CURFEW_MS(100));
}

TEST(the_timer_thread_needs_no_fd) { run_in_child(with_no_fds_allowed); }

TEST(the_timer_thread_ends_when_idle_and_starts_again) {
  leave_a_fired_timer();
  leave_a_stopped_timer();
  assert_eventually(count_threads_named("curfew-timer") == 0);
  /* This one could have taken the stopped timer's place without telling anybody. */
  const curfew_timer timer = curfew_timer_start(NULL, curfew_in(11 * AMPLE), count, NULL);
  assert_int_equal(curfew_timer_move(timer, curfew_in(CURFEW_MS(1))), 0);
  assert_eventually(runs == 2);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_process_exits_when_its_own_threads_have_ended),
      cmocka_unit_test(it_runs_its_pending_timers_first_and_obeys_signals_meanwhile),
      cmocka_unit_test(it_lives_while_another_of_its_own_threads_does),
      cmocka_unit_test(the_timer_thread_is_scheduled_as_the_process_is),
      cmocka_unit_test(the_timer_thread_needs_no_fd),
      cmocka_unit_test(the_timer_thread_ends_when_idle_and_starts_again),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
