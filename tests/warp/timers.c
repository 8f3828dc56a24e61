/* timerfds, alarms and POSIX timers. */
#include "virtual.h"

#include <fcntl.h>
#include <poll.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>
#include <sys/time.h>
#include <sys/timerfd.h>

#define ONCE(time) (&(struct itimerspec){.it_value = (time)})
#define HOURLY (&(struct itimerspec){.it_value = AN_HOUR, .it_interval = AN_HOUR})
#define NEVER (&(struct itimerspec){.it_value = {0}})

static uint64_t expiries(int fd) {
  uint64_t count = 0;
  return read(fd, &count, sizeof count) == sizeof count ? count : 0;
}

static int armed_timerfd(const struct itimerspec *value) {
  const int fd = timerfd_create(CLOCK_MONOTONIC, 0);
  assert_int_equal(timerfd_settime(fd, 0, value, NULL), 0);
  return fd;
}

static bool is_readable(int fd) { return poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) == 1; }

TEST(a_timerfd_expires_on_any_clock) {
  const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME};
  for (const clockid_t *on = clocks; on != clocks + COUNT_OF(clocks); ++on) {
    const int fd = timerfd_create(*on, 0);
    const int64_t start = clock_ns();
    assert_int_equal(timerfd_settime(fd, 0, ONCE(AN_HOUR), NULL), 0);
    assert_int_equal(expiries(fd), 1);
    assert_int_equal(timerfd_settime(fd, TFD_TIMER_ABSTIME, ONCE(in_an_hour(*on)), NULL), 0);
    assert_int_equal(expiries(fd), 1);
    assert_took(start, 2 * HOUR);
    assert_int_equal(
        timerfd_settime(fd, TFD_TIMER_ABSTIME, ONCE((struct timespec){.tv_sec = 1}), NULL), 0);
    assert_true(is_readable(fd));
    assert_fails_after(0, timerfd_settime(fd, 0, ONCE((struct timespec){.tv_sec = -1}), NULL),
                       EINVAL);
    close(fd);
  }
}

TEST(a_periodic_timerfd_counts_what_was_not_read_and_reports_the_time_left) {
  const int fd = armed_timerfd(HOURLY);
  sleep(5 * HOUR_S + 600);
  assert_int_equal(expiries(fd), 5);
  struct itimerspec left;
  assert_int_equal(timerfd_gettime(fd, &left), 0);
  assert_in_range(left.it_value.tv_sec, 2997, 3000);
  assert_int_equal(left.it_interval.tv_sec, HOUR_S);
  assert_int_equal(timerfd_settime(fd, 0, NEVER, &left), 0);
  assert_in_range(left.it_value.tv_sec, 2994, 3000);
  sleep(2 * HOUR_S);
  assert_false(is_readable(fd));
  assert_int_equal(timerfd_gettime(fd, &left), 0);
  assert_int_equal(left.it_value.tv_sec + left.it_interval.tv_sec, 0);
  close(fd);
}

TEST(a_timerfd_is_followed_to_a_copy_and_not_to_the_next_owner_of_its_number) {
  const int64_t start = clock_ns();
  const int original = armed_timerfd(ONCE(AN_HOUR));
  const int copy = dup(original);
  close(original);
  const int successor = timerfd_create(CLOCK_MONOTONIC, 0);
  assert_int_equal(successor, original);
  assert_int_equal(expiries(copy), 1);
  assert_took(start, HOUR);
  assert_false(is_readable(successor));
  close(copy);
  close(successor);
}

TEST(a_timerfd_that_the_parent_has_closed_still_expires_after_fork_and_exec) {
  for (int execs = 0; execs < 2; ++execs) {
    const int64_t start = clock_ns();
    const int fd = armed_timerfd(ONCE(AN_HOUR));
    const pid_t child = fork();
    if (child == 0) {
      dup2(fd, STDIN_FILENO);
      if (execs) {
        execl("/proc/self/exe", "timers", "read", NULL);
      }
      _exit(execs || expiries(STDIN_FILENO) != 1);
    }
    close(fd);
    assert_child_succeeds(child);
    assert_took(start, HOUR);
  }
}

TEST(many_timerfds_expire_in_order) {
  struct pollfd timers[100];
  const int count = COUNT_OF(timers);
  for (int i = 0; i < count; ++i) {
    const struct timespec length = {.tv_sec = (time_t)(count - i) * HOUR_S};
    timers[i] = (struct pollfd){armed_timerfd(ONCE(length)), POLLIN, 0};
  }
  for (int left = count; left > 0; --left) {
    assert_int_equal(poll(timers, left, -1), 1);
    assert_int_equal(timers[left - 1].revents, POLLIN);
    close(timers[left - 1].fd);
  }
}

TEST(an_alarm_rings_and_can_be_replaced) {
  const sigset_t set = blocked(SIGALRM);
  assert_int_equal(alarm(2 * HOUR_S), 0);
  sleep(600);
  const int64_t start = clock_ns();
  assert_in_range(alarm(HOUR_S), 6597, 6600);
  assert_int_equal(sigwaitinfo(&set, NULL), SIGALRM);
  assert_took(start, HOUR);
  alarm(60);
  assert_in_range(alarm(0), 57, 60);
  assert_fails_after(HOUR, sigtimedwait(&set, NULL, &AN_HOUR), EAGAIN);
}

TEST(an_interval_timer_repeats) {
  const sigset_t set = blocked(SIGALRM);
  struct itimerval value = {{HOUR_S, 0}, {HOUR_S, 0}};
  const int64_t start = clock_ns();
  assert_int_equal(setitimer(ITIMER_REAL, &value, NULL), 0);
  for (int i = 1; i <= 3; ++i) {
    assert_int_equal(sigwaitinfo(&set, NULL), SIGALRM);
    assert_took(start, i * HOUR);
  }
  assert_int_equal(getitimer(ITIMER_REAL, &value), 0);
  assert_in_range(value.it_value.tv_sec, HOUR_S - 3, HOUR_S);
  assert_int_equal(value.it_interval.tv_sec, HOUR_S);
  alarm(0);
  value.it_value.tv_usec = 1000000;
  assert_fails_after(0, setitimer(ITIMER_REAL, &value, NULL), EINVAL);
}

TEST(an_alarm_outlives_exec_and_is_not_inherited_by_fork) {
  const int64_t start = clock_ns();
  alarm(5 * HOUR_S);
  const pid_t child = fork();
  if (child == 0) {
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    if (alarm(HOUR_S) == 0) {
      execlp("sleep", "sleep", "10h", NULL);
    }
    _exit(1);
  }
  int status = 0;
  waitpid(child, &status, 0);
  assert_int_equal(WTERMSIG(status), SIGALRM);
  assert_took(start, HOUR);
  assert_in_range(alarm(0), 4 * HOUR_S - 3, 4 * HOUR_S);
}

TEST(a_posix_timer_sends_its_signal_and_value_and_counts_overruns) {
  const sigset_t set = blocked(SIGUSR1);
  struct sigevent event = {
      .sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1, .sigev_value = {.sival_int = 42}};
  timer_t timer;
  assert_int_equal(timer_create(CLOCK_REALTIME, &event, &timer), 0);
  const int64_t start = clock_ns();
  assert_int_equal(timer_settime(timer, TIMER_ABSTIME, ONCE(in_an_hour(CLOCK_REALTIME)), NULL), 0);
  siginfo_t info;
  assert_int_equal(sigwaitinfo(&set, &info), SIGUSR1);
  assert_took(start, HOUR);
  assert_int_equal(info.si_code, SI_TIMER);
  assert_int_equal(info.si_value.sival_int, 42);

  assert_int_equal(timer_settime(timer, 0, HOURLY, NULL), 0);
  sleep(4 * HOUR_S + 600);
  assert_takes(0, sigwaitinfo(&set, &info), SIGUSR1);
  assert_int_equal(timer_getoverrun(timer), 3);
  struct itimerspec left;
  assert_int_equal(timer_gettime(timer, &left), 0);
  assert_in_range(left.it_value.tv_sec, 2997, 3000);
  assert_int_equal(timer_delete(timer), 0);
  assert_fails_after(HOUR, sigtimedwait(&set, NULL, &AN_HOUR), EAGAIN);
}

static void post(union sigval semaphore) { sem_post(semaphore.sival_ptr); }

TEST(a_posix_timer_runs_its_function) {
  if (SANITIZED) {
    skip(); /* the sanitizers don't know of the threads that libc starts for these */
  }
  static sem_t fired;
  sem_init(&fired, 0, 0);
  struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_value = {.sival_ptr = &fired}};
  event.sigev_notify_function = post;
  timer_t timer;
  assert_int_equal(timer_create(CLOCK_MONOTONIC, &event, &timer), 0);
  const int64_t start = clock_ns();
  assert_int_equal(timer_settime(timer, 0, HOURLY, NULL), 0);
  sem_wait(&fired);
  sem_wait(&fired);
  assert_took(start, 2 * HOUR);
  timer_delete(timer);
}

TEST(timers_work_through_syscall) {
  const sigset_t set = blocked(SIGALRM);
  const int64_t start = clock_ns();
  int id = -1;
  assert_int_equal(syscall(SYS_timer_create, CLOCK_MONOTONIC, NULL, &id), 0);
  assert_int_equal(syscall(SYS_timer_settime, id, 0, ONCE(AN_HOUR), NULL), 0);
  assert_int_equal(sigwaitinfo(&set, NULL), SIGALRM);
  assert_int_equal(syscall(SYS_timer_delete, id), 0);
  const struct itimerval hour = {.it_value = {HOUR_S, 0}};
  assert_int_equal(syscall(SYS_setitimer, ITIMER_REAL, &hour, NULL), 0);
  assert_int_equal(sigwaitinfo(&set, NULL), SIGALRM);
  const int fd = (int)syscall(SYS_timerfd_create, CLOCK_MONOTONIC, 0);
  assert_int_equal(syscall(SYS_timerfd_settime, fd, 0, ONCE(AN_HOUR), NULL), 0);
  assert_int_equal(expiries(fd), 1);
  assert_took(start, 3 * HOUR);
}

int main(int argc, char **argv) {
  if (argc > 1 && strcmp(argv[1], "read") == 0) {
    return expiries(STDIN_FILENO) != 1;
  }
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_timerfd_expires_on_any_clock),
      cmocka_unit_test(a_periodic_timerfd_counts_what_was_not_read_and_reports_the_time_left),
      cmocka_unit_test(a_timerfd_is_followed_to_a_copy_and_not_to_the_next_owner_of_its_number),
      cmocka_unit_test(a_timerfd_that_the_parent_has_closed_still_expires_after_fork_and_exec),
      cmocka_unit_test(many_timerfds_expire_in_order),
      cmocka_unit_test(an_alarm_rings_and_can_be_replaced),
      cmocka_unit_test(an_interval_timer_repeats),
      cmocka_unit_test(an_alarm_outlives_exec_and_is_not_inherited_by_fork),
      cmocka_unit_test(a_posix_timer_sends_its_signal_and_value_and_counts_overruns),
      cmocka_unit_test(a_posix_timer_runs_its_function),
      cmocka_unit_test(timers_work_through_syscall),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
