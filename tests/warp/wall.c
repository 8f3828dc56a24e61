/* Setting the time. A fault here could set the machine's clock, so before anything else the program
 * gives up the right to, and checks that it has gone. */
#include "support/refuse.h"
#include "virtual.h"

#include <fcntl.h>
#include <linux/capability.h>
#include <linux/rtc.h>
#include <poll.h>
#include <semaphore.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <sys/timerfd.h>
#include <sys/timex.h>

#define YEAR_2030 1893456000
#define DAY_S (24L * HOUR_S)

extern int stime(const time_t *) __attribute__((weak));

static bool give_up_setting_time(void) {
  struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {0};
  struct __user_cap_data_struct left[_LINUX_CAPABILITY_U32S_3] = {0};
  return syscall(SYS_capset, &header, none) == 0 && syscall(SYS_capget, &header, left) == 0 &&
         ((left[0].effective | left[0].permitted) & CAP_TO_MASK(CAP_SYS_TIME)) == 0;
}

static void step_by(time_t seconds) {
  struct timex request = {.modes = ADJ_SETOFFSET, .time = {seconds, 0}};
  assert_true(adjtimex(&request) >= 0);
}

#define assert_shows(seconds) assert_in_range(time(NULL), seconds, (seconds) + 3)

#define assert_sets(call)                                                                          \
  do {                                                                                             \
    target += target % 2 == 0 ? 101 * DAY_S + 1 : -300 * DAY_S + 1;                                \
    assert_takes(0, call, 0);                                                                      \
    assert_shows(target);                                                                          \
  } while (0)

TEST(every_way_to_set_the_time_steps_the_virtual_wall_clock_alone) {
  time_t target = YEAR_2030;
  assert_sets(clock_settime(CLOCK_REALTIME, &(struct timespec){target, 0}));
  assert_sets(settimeofday(&(struct timeval){target, 0}, NULL));
  assert_sets(stime(&target));
  assert_sets(syscall(SYS_clock_settime, CLOCK_REALTIME, &(struct timespec){target, 0}));
  assert_sets(syscall(SYS_settimeofday, &(struct timeval){target, 0}, NULL));
  step_by(-DAY_S);
  assert_shows(target - DAY_S);
  struct timex request = {.modes = ADJ_SETOFFSET | ADJ_NANO, .time = {DAY_S - 1, 999999999}};
  assert_true(syscall(SYS_clock_adjtime, CLOCK_REALTIME, &request) >= 0);
  assert_shows(target);
  assert_in_range(in_an_hour(CLOCK_TAI).tv_sec - HOUR_S, target, target + 60);
}

TEST(bad_times_get_the_kernel_s_errors) {
  const struct timespec good = {YEAR_2030, 0};
  assert_fails_after(0, clock_settime(CLOCK_MONOTONIC, &good), EINVAL);
  assert_fails_after(0, clock_settime(CLOCK_REALTIME, &(struct timespec){1, -1}), EINVAL);
  assert_fails_after(0, clock_settime(CLOCK_REALTIME, &(struct timespec){-1, 0}), EINVAL);
  assert_fails_after(0, clock_settime(CLOCK_REALTIME, &(struct timespec){INT64_MAX, 0}), EINVAL);
  assert_fails_after(0, settimeofday(&(struct timeval){1, 1000000}, NULL), EINVAL);
  assert_fails_after(0, syscall(SYS_clock_settime, CLOCK_REALTIME, NULL), EFAULT);
}

/* A call that gets to the kernel fails with EDOM. */
static int count_changes_that_reach_the_kernel(void) {
  const long calls[] = {SYS_clock_settime, SYS_settimeofday, SYS_adjtimex, SYS_clock_adjtime,
                        SYS_ioctl};
  for (size_t i = 0; i < COUNT_OF(calls); ++i) {
    if (!refuse_system_call(calls[i], EDOM)) {
      return 100;
    }
  }
#define IS_NOT(error, call) ((call) != -1 || errno != (error))
  const clockid_t device = (clockid_t)(~0U << 3 | 3);
  const struct timespec time = {YEAR_2030, 0};
  int count = clock_settime(CLOCK_REALTIME, &time) != 0;
  count += settimeofday(&(struct timeval){YEAR_2030, 0}, NULL) != 0;
  count += IS_NOT(EPERM, clock_settime(device, &time));
  count += IS_NOT(EPERM, settimeofday(NULL, &(struct timezone){60, 0}));
  count += IS_NOT(EPERM, adjtime(&(struct timeval){1, 0}, NULL));
  count += IS_NOT(EACCES, ioctl(-1, RTC_SET_TIME, &(struct rtc_time){0}));
  count += IS_NOT(EACCES, syscall(SYS_ioctl, -1, RTC_SET_TIME, &(struct rtc_time){0}));
  const unsigned modes[] = {ADJ_OFFSET,
                            ADJ_FREQUENCY,
                            ADJ_STATUS,
                            ADJ_TICK,
                            ADJ_TAI,
                            ADJ_NANO,
                            ADJ_OFFSET_SINGLESHOT,
                            ADJ_SETOFFSET | ADJ_TICK};
  for (size_t i = 0; i < COUNT_OF(modes); ++i) {
    struct timex request = {.modes = modes[i]};
    count += IS_NOT(EPERM, adjtimex(&request));
    count += IS_NOT(EPERM, ntp_adjtime(&request));
    count += IS_NOT(EPERM, clock_adjtime(CLOCK_REALTIME, &request));
    count += IS_NOT(EPERM, syscall(SYS_adjtimex, &request));
    count += IS_NOT(EPERM, syscall(SYS_clock_adjtime, device, &request));
  }
  return count;
}

TEST(slews_and_the_clocks_of_devices_are_refused_and_no_change_reaches_the_kernel) {
  const pid_t child = fork();
  if (child == 0) {
    _exit(count_changes_that_reach_the_kernel());
  }
  assert_child_succeeds(child);
}

TEST(the_ntp_calls_and_sysinfo_read_the_virtual_time) {
  struct sysinfo before;
  struct sysinfo after;
  assert_int_equal(sysinfo(&before), 0);
  sleep(HOUR_S);
  assert_int_equal(sysinfo(&after), 0);
  assert_in_range(after.uptime - before.uptime, HOUR_S, HOUR_S + 4);
  const time_t now = time(NULL);
  struct timex queries[4] = {0};
  struct ntptimeval reading;
  assert_true(adjtimex(&queries[0]) >= 0 && ntp_adjtime(&queries[1]) >= 0);
  assert_true(clock_adjtime(CLOCK_REALTIME, &queries[2]) >= 0);
  assert_true(syscall(SYS_adjtimex, &queries[3]) >= 0 && ntp_gettimex(&reading) >= 0);
  for (size_t i = 0; i < COUNT_OF(queries); ++i) {
    assert_in_range(queries[i].time.tv_sec, now, now + 3);
    assert_int_not_equal(queries[i].tick, 0);
  }
  assert_in_range(reading.time.tv_sec, now, now + 3);
  assert_int_equal(adjtime(NULL, &(struct timeval){0}), 0);
}

static int sleep_until(const struct timespec *time) {
  return clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, time, NULL);
}

static int wait_on_semaphore(const struct timespec *time) {
  sem_t semaphore;
  sem_init(&semaphore, 0, 0);
  return sem_timedwait(&semaphore, time) != -1 || errno != ETIMEDOUT;
}

static int wait_on_condition(const struct timespec *time) {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
  pthread_mutex_lock(&mutex);
  while (pthread_cond_timedwait(&condition, &mutex, time) == 0) {
  }
  return pthread_mutex_unlock(&mutex);
}

static int read_timerfd(int flags, const struct timespec *time) {
  const int fd = timerfd_create(CLOCK_REALTIME, 0);
  uint64_t count = 0;
  assert_int_equal(timerfd_settime(fd, flags, &(struct itimerspec){.it_value = *time}, NULL), 0);
  assert_int_equal(read(fd, &count, sizeof count), sizeof count);
  return close(fd) != 0 || count != 1;
}

static int wait_on_timerfd(const struct timespec *time) {
  return read_timerfd(TFD_TIMER_ABSTIME, time);
}

static int wait_on_timer(const struct timespec *time) {
  const sigset_t set = blocked(SIGALRM);
  const struct itimerspec value = {.it_value = *time};
  timer_t timer;
  assert_int_equal(timer_create(CLOCK_REALTIME, NULL, &timer), 0);
  assert_int_equal(timer_settime(timer, TIMER_ABSTIME, &value, NULL), 0);
  return sigwaitinfo(&set, NULL) != SIGALRM || timer_delete(timer) != 0;
}

/* Another process steps the clock after ten minutes. */
static pid_t step_later(time_t seconds) {
  const pid_t child = fork();
  if (child == 0) {
    sleep(600);
    step_by(seconds);
    _exit(0);
  }
  return child;
}

TEST(a_wait_for_a_time_on_the_wall_clock_follows_a_step) {
  int (*const waits[])(const struct timespec *) = {
      sleep_until, wait_on_semaphore, wait_on_condition, wait_on_timerfd, wait_on_timer};
  const time_t centuries = 200 * 365 * DAY_S; /* beyond the end of the monotonic clock */
  const struct {
    time_t ahead, step, takes;
  } cases[] = {{HOUR_S, 1200, 2400},
               {HOUR_S, DAY_S, 600},
               {HOUR_S, -DAY_S, DAY_S + HOUR_S},
               {centuries, centuries - HOUR_S, HOUR_S}};
  for (size_t i = 0; i < COUNT_OF(waits) * COUNT_OF(cases); ++i) {
    const size_t which = i % COUNT_OF(cases);
    const int64_t start = clock_ns();
    struct timespec until = in_an_hour(CLOCK_REALTIME);
    until.tv_sec += cases[which].ahead - HOUR_S;
    const pid_t child = step_later(cases[which].step);
    assert_int_equal(waits[i / COUNT_OF(cases)](&until), 0);
    assert_took(start, CURFEW_SEC(cases[which].takes));
    assert_child_succeeds(child);
    step_by(-cases[which].step);
  }
}

TEST(a_wait_for_a_length_of_time_does_not) {
  for (time_t step = -DAY_S; step <= DAY_S; step += 2 * DAY_S) {
    pid_t child = step_later(step);
    assert_takes(HOUR, clock_nanosleep(CLOCK_REALTIME, 0, &AN_HOUR, NULL), 0);
    assert_child_succeeds(child);
    child = step_later(step);
    assert_takes(HOUR, read_timerfd(0, &AN_HOUR), 0);
    assert_child_succeeds(child);
  }
}

TEST(a_step_cancels_a_timerfd_that_asked_for_it_which_then_runs_on) {
  const int fd = timerfd_create(CLOCK_REALTIME, 0);
  const int flags = TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET;
  const int64_t start = clock_ns();
  struct itimerspec value = {.it_value = in_an_hour(CLOCK_REALTIME)};
  assert_int_equal(timerfd_settime(fd, flags, &value, NULL), 0);
  const pid_t child = step_later(-HOUR_S);
  uint64_t count = 0;
  assert_int_equal(read(fd, &count, sizeof count) == -1 ? errno : 0, ECANCELED);
  assert_took(start, CURFEW_SEC(600));
  assert_child_succeeds(child);
  assert_int_equal(read(fd, &count, sizeof count), sizeof count);
  assert_int_equal(count, 1);
  assert_took(start, 2 * HOUR);

  value.it_value.tv_sec = INT64_MAX; /* as a program sets it that only wants to hear of steps */
  assert_int_equal(timerfd_settime(fd, flags, &value, NULL), 0);
  step_by(1);
  assert_takes(0, poll(&(struct pollfd){fd, POLLIN, 0}, 1, HOUR_S * 1000), 1);
  assert_fails_after(0, timerfd_settime(fd, flags, &value, NULL), ECANCELED);
  assert_takes(HOUR, poll(&(struct pollfd){fd, POLLIN, 0}, 1, HOUR_S * 1000), 0);
  close(fd);
}

TEST(a_file_keeps_the_time_that_the_clock_showed_when_it_was_written) {
  FILE *files[3];
  const time_t times[] = {YEAR_2030, YEAR_2030 - 365 * DAY_S, YEAR_2030 + DAY_S};
  for (size_t i = 0; i < COUNT_OF(files); ++i) {
    assert_int_equal(clock_settime(CLOCK_REALTIME, &(struct timespec){times[i], 0}), 0);
    assert_non_null(files[i] = tmpfile());
  }
  for (size_t i = 0; i < COUNT_OF(files); ++i) {
    struct stat status;
    assert_int_equal(fstat(fileno(files[i]), &status) | fclose(files[i]), 0);
    assert_in_range(status.st_mtime, times[i], times[i] + 3);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_way_to_set_the_time_steps_the_virtual_wall_clock_alone),
      cmocka_unit_test(bad_times_get_the_kernel_s_errors),
      cmocka_unit_test(
          slews_and_the_clocks_of_devices_are_refused_and_no_change_reaches_the_kernel),
      cmocka_unit_test(the_ntp_calls_and_sysinfo_read_the_virtual_time),
      cmocka_unit_test(a_wait_for_a_time_on_the_wall_clock_follows_a_step),
      cmocka_unit_test(a_wait_for_a_length_of_time_does_not),
      cmocka_unit_test(a_step_cancels_a_timerfd_that_asked_for_it_which_then_runs_on),
      cmocka_unit_test(a_file_keeps_the_time_that_the_clock_showed_when_it_was_written),
  };
  if (!give_up_setting_time()) {
    fputs("can't give up CAP_SYS_TIME, so these tests aren't safe to run\n", stderr);
    return 1;
  }
  return cmocka_run_group_tests(tests, NULL, NULL);
}
