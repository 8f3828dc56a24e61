/* Makes the timer calls that the shim emulates, and prints each result. It must print the same on
 * the kernel's timers as under `curfew warp`. Times are rounded to ten seconds, so that neither
 * the machine's speed nor its load shows. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CENTURIES (200L * 365 * 24 * 3600)
#define SHOW(call) show(#call, (long)(call))

static const struct itimerspec values[] = {
    {{0, 0}, {1000, 0}},       {{500, 250}, {2000, 999999999}},
    {{0, 0}, {0, 0}},          {{0, 0}, {CENTURIES, 0}},
    {{CENTURIES, 0}, {70, 0}}, {{0, 0}, {-1, 0}},
    {{0, 0}, {1, -1}},         {{0, 0}, {1, 1000000000}},
    {{-1, 0}, {1000, 0}},      {{0, 1000000000}, {1000, 0}},
    {{0, -1}, {0, 0}},
};
static const struct itimerspec off = {{0, 0}, {0, 0}};
static const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME, CLOCK_TAI};

static long show(const char *call, long result) {
  printf("%s = %ld, errno %d\n", call, result, result == -1 ? errno : 0);
  return result;
}

static long rounded(long seconds) { return (seconds + 9) / 10 * 10; }

static void show_value(struct itimerspec value) {
  printf("  %s, %ld s, every %ld.%09ld\n",
         value.it_value.tv_sec != 0 || value.it_value.tv_nsec != 0 ? "armed" : "off",
         rounded(value.it_value.tv_sec), value.it_interval.tv_sec, value.it_interval.tv_nsec);
}

static struct itimerspec from_now(clockid_t clock, long seconds, long interval) {
  struct itimerspec value = {{interval, 0}, {0, 0}};
  clock_gettime(clock, &value.it_value);
  value.it_value.tv_sec += seconds;
  return value;
}

static sigset_t alarms;

static void take_signal(long patience) {
  siginfo_t info = {0};
  if (SHOW(sigtimedwait(&alarms, &info, &(struct timespec){patience, 30000000})) > 0) {
    printf("  code %d, value %d\n", info.si_code, info.si_code < 0 ? info.si_value.sival_int : 0);
  }
}

static void set_timerfd(int fd, int flags, struct itimerspec value) {
  struct itimerspec seen = off;
  SHOW(timerfd_settime(fd, flags, &value, &seen));
  show_value(seen);
  SHOW(timerfd_gettime(fd, &seen));
  show_value(seen);
}

static void take_expiries(int fd, int patience) {
  uint64_t count = 0;
  SHOW(poll(&(struct pollfd){fd, POLLIN, 0}, 1, patience));
  SHOW(read(fd, &count, sizeof count));
  SHOW(count);
}

static void try_timerfd(clockid_t clock) {
  const int fd = timerfd_create(clock, TFD_NONBLOCK);
  if (SHOW(fd < 0 ? -1 : 0) != 0) {
    return;
  }
  for (size_t i = 0; i < COUNT_OF(values); ++i) {
    set_timerfd(fd, 0, values[i]);
  }
  set_timerfd(fd, 0, (struct itimerspec){{300, 0}, {0, 0}});
  set_timerfd(fd, 4, values[0]);
  set_timerfd(fd, TFD_TIMER_CANCEL_ON_SET, values[0]);
  set_timerfd(fd, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, from_now(clock, 3000, 0));
  take_expiries(fd, 0);
  /* In the past, once and then with expiries that were missed. */
  struct itimerspec value = from_now(clock, -1, 0);
  SHOW(timerfd_settime(fd, TFD_TIMER_ABSTIME, &value, NULL));
  take_expiries(fd, 9000);
  value = clock == CLOCK_REALTIME ? from_now(clock, -1000000050, 100) : from_now(clock, -1, 101);
  SHOW(timerfd_settime(fd, TFD_TIMER_ABSTIME, &value, NULL));
  take_expiries(fd, 9000);
  /* Setting it forgets an expiry that wasn't read. */
  value = (struct itimerspec){{0, 0}, {0, 1000000}};
  SHOW(timerfd_settime(fd, 0, &value, &value));
  show_value(value);
  SHOW(poll(&(struct pollfd){fd, POLLIN, 0}, 1, 9000));
  SHOW(read(fd, &value, 4));
  set_timerfd(fd, 0, values[0]);
  take_expiries(fd, 0);
  SHOW(syscall(SYS_timerfd_settime, fd, 0, NULL, NULL));
  SHOW(syscall(SYS_timerfd_gettime, fd, NULL));
  close(fd);
  SHOW(timerfd_gettime(fd, &value));
  SHOW(timerfd_settime(STDOUT_FILENO, 0, &off, NULL));
  SHOW(timerfd_create(clock, 12345));
}

static void set_timer(timer_t timer, int flags, struct itimerspec value) {
  struct itimerspec seen = off;
  SHOW(timer_settime(timer, flags, &value, &seen));
  show_value(seen);
  SHOW(timer_gettime(timer, &seen));
  show_value(seen);
}

static void try_timer(clockid_t clock, int notify) {
  struct sigevent event = {.sigev_notify = notify, .sigev_signo = SIGALRM, .sigev_value = {7}};
  event._sigev_un._tid = gettid();
  const long patience = notify == SIGEV_NONE ? 0 : 9;
  timer_t timer;
  SHOW(timer_create(clock, &event, &timer));
  SHOW(timer_getoverrun(timer));
  for (size_t i = 0; i < COUNT_OF(values); ++i) {
    /* What a timer with no signal reports once it is off depends on the kernel's version. */
    if (notify != SIGEV_NONE || values[i].it_value.tv_sec != 0) {
      set_timer(timer, 0, values[i]);
    }
  }
  set_timer(timer, TIMER_ABSTIME, from_now(clock, 3000, 60));
  SHOW(timer_settime(timer, 0, &(struct itimerspec){{0, 0}, {0, 1000000}}, NULL));
  take_signal(patience);
  set_timer(timer, 0, values[0]);
  if (clock == CLOCK_REALTIME && notify != SIGEV_NONE) {
    const struct itimerspec missed = from_now(clock, -1050, 100);
    SHOW(timer_settime(timer, TIMER_ABSTIME, &missed, NULL));
    take_signal(patience);
    SHOW(timer_getoverrun(timer));
    set_timer(timer, 0, values[0]);
    SHOW(timer_getoverrun(timer));
  }
  SHOW(timer_settime(timer, 0, NULL, NULL));
  SHOW(timer_delete(timer));
  SHOW(timer_gettime(timer, &(struct itimerspec){0}));
  SHOW(timer_delete(timer));
}

static void show_alarm(struct itimerval value) {
  show_value((struct itimerspec){{value.it_interval.tv_sec, value.it_interval.tv_usec * 1000},
                                 {value.it_value.tv_sec, value.it_value.tv_usec * 1000}});
}

static struct timeval in_microseconds(struct timespec time) {
  return (struct timeval){time.tv_sec, time.tv_nsec < 0 ? -1 : time.tv_nsec / 1000};
}

static void set_alarm(struct itimerspec value) {
  const struct itimerval wanted = {in_microseconds(value.it_interval),
                                   in_microseconds(value.it_value)};
  struct itimerval seen = {{0, 0}, {0, 0}};
  SHOW(setitimer(ITIMER_REAL, &wanted, &seen));
  show_alarm(seen);
  SHOW(getitimer(ITIMER_REAL, &seen));
  show_alarm(seen);
}

static void try_alarm(void) {
  for (size_t i = 0; i < COUNT_OF(values); ++i) {
    set_alarm(values[i]);
  }
  set_alarm((struct itimerspec){{300, 0}, {0, 0}});
  set_alarm((struct itimerspec){{300, 0}, {600, 0}});
  SHOW(rounded(alarm(4294967290U)));
  SHOW(rounded(alarm(1000)));
  set_alarm(values[1]);
  SHOW(syscall(SYS_setitimer, ITIMER_REAL, NULL, NULL));
  SHOW(alarm(0));
  SHOW(syscall(SYS_getitimer, ITIMER_REAL, NULL));
  SHOW(syscall(SYS_setitimer, 17, &off, NULL));
  SHOW((int)ualarm(1000000, 0));
  SHOW(ualarm(1000, 0));
  take_signal(9);
  set_alarm(off);
  take_signal(0);
}

int main(void) {
  sigemptyset(&alarms);
  sigaddset(&alarms, SIGALRM);
  sigprocmask(SIG_BLOCK, &alarms, NULL);
  for (size_t i = 0; i < COUNT_OF(clocks); ++i) {
    printf("clock %d\n", clocks[i]);
    try_timerfd(clocks[i]);
    try_timer(clocks[i], SIGEV_SIGNAL);
    try_timer(clocks[i], SIGEV_THREAD_ID);
    try_timer(clocks[i], SIGEV_NONE);
  }
  timer_t timer;
  SHOW(timer_create(CLOCK_MONOTONIC_RAW, NULL, &timer));
  SHOW(timer_create(1234, NULL, &timer));
  try_alarm();
  return 0;
}
