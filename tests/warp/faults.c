/* Each wait runs again and again, with each of its calls failing in turn. The result must be a
 * fallback, that errno or a warning: no hang, no leak, no deadline early or lost. */
#include "preload/injector.h"
#include "support/isolation.h"
#include "support/resources.h"
#include "warp/virtual.h"

#include <semaphore.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/timerfd.h>

/* The clock jumps this far only if the wait has lost its deadline. */
#define PATIENCE_S (24 * HOUR_S)
#define INHERITED_FD 100

static const struct itimerspec once_in_an_hour = {.it_value = {.tv_sec = HOUR_S}};
static int fds_before;
static int64_t start;

static void begin(void) {
  fds_before = count_fds();
  start = clock_ns();
  begin_faults();
}

/* Ends the work if the call has failed, which the fault must account for. */
static int checked(int result) {
  if (result < 0) {
    REQUIRE(is_injected(errno));
    _exit(0);
  }
  return result;
}

static void end(int fds_made) {
  end_faults();
  REQUIRE(clock_ns() - start >= HOUR);
  REQUIRE(count_fds() == fds_before + fds_made);
}

static void take_signal(const sigset_t *set) {
  REQUIRE(checked(sigwaitinfo(set, NULL)) == SIGALRM);
}

static void wait_in_every_way(void) {
  int ends[2];
  sem_t semaphore;
  fd_set none;
  char byte = 0;
  FD_ZERO(&none);
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && sem_init(&semaphore, 0, 0) == 0);
  struct timeval quarter = {.tv_sec = HOUR_S / 4};
  REQUIRE(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &quarter, sizeof quarter) == 0);
  begin();
  checked(nanosleep(&(struct timespec){.tv_sec = HOUR_S / 4}, NULL));
  checked(select(FD_SETSIZE + 8, &none, NULL, NULL, &quarter));
  REQUIRE(read(ends[0], &byte, 1) == -1);
  checked(errno == EAGAIN ? 0 : -1);
  struct timespec until = in_an_hour(CLOCK_REALTIME);
  until.tv_sec -= HOUR_S * 3 / 4;
  REQUIRE(sem_timedwait(&semaphore, &until) == -1);
  checked(errno == ETIMEDOUT ? 0 : -1);
  end(0);
}

static void wait_for_an_alarm(void) {
  const sigset_t set = blocked(SIGALRM);
  begin();
  alarm(HOUR_S);
  take_signal(&set);
  end(0);
}

static void wait_for_a_timer(void) {
  const sigset_t set = blocked(SIGALRM);
  timer_t timer;
  begin();
  checked(timer_create(CLOCK_MONOTONIC, NULL, &timer));
  if (timer_settime(timer, 0, &once_in_an_hour, NULL) != 0) {
    struct itimerspec left;
    REQUIRE(is_injected(errno) && timer_gettime(timer, &left) == 0 && left.it_value.tv_sec == 0);
    return;
  }
  take_signal(&set);
  end(0);
}

static void read_expiry(int fd) {
  uint64_t count = 0;
  checked((int)read(fd, &count, sizeof count));
  REQUIRE(count == 1);
}

static void wait_for_a_moved_timerfd(void) {
  begin();
  const int fd = checked(timerfd_create(CLOCK_MONOTONIC, 0));
  checked(timerfd_settime(fd, 0, &once_in_an_hour, NULL));
  const int copy = checked(dup2(fd, INHERITED_FD));
  close(fd);
  read_expiry(copy);
  end(1);
}

static void start_up(void) {
  char began[32];
  snprintf(began, sizeof began, "%lld", (long long)clock_ns());
  const int fd = timerfd_create(CLOCK_MONOTONIC, 0);
  REQUIRE(timerfd_settime(fd, 0, &once_in_an_hour, NULL) == 0 && dup2(fd, INHERITED_FD) >= 0);
  blocked(SIGALRM);
  alarm(HOUR_S + 1);
  execl("/proc/self/exe", "faults", began, NULL);
  REQUIRE(false);
}

static int wait_for_inherited_timers(const char *began) {
  const sigset_t set = blocked(SIGALRM);
  read_expiry(INHERITED_FD);
  REQUIRE(clock_ns() - strtoll(began, NULL, 10) >= HOUR);
  take_signal(&set);
  checked(nanosleep(&AN_HOUR, NULL));
  _exit(0);
}

TEST(waits_survive_every_fault) { fail_each_call_of(wait_in_every_way, PATIENCE_S); }
TEST(an_alarm_survives_every_fault) { fail_each_call_of(wait_for_an_alarm, PATIENCE_S); }
TEST(a_timer_survives_every_fault) { fail_each_call_of(wait_for_a_timer, PATIENCE_S); }
TEST(a_timerfd_survives_every_fault) { fail_each_call_of(wait_for_a_moved_timerfd, PATIENCE_S); }
TEST(starting_survives_every_fault) { fail_each_call_of(start_up, PATIENCE_S); }

int main(int argc, char **argv) {
  if (argc > 1) {
    return wait_for_inherited_timers(argv[1]);
  }
  /* Without /proc the shim tries every descriptor, which is slow under a tracer. */
  setrlimit(RLIMIT_NOFILE, &(struct rlimit){INHERITED_FD + 1, INHERITED_FD + 1});
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(waits_survive_every_fault),
      cmocka_unit_test(an_alarm_survives_every_fault),
      cmocka_unit_test(a_timer_survives_every_fault),
      cmocka_unit_test(a_timerfd_survives_every_fault),
      cmocka_unit_test(starting_survives_every_fault),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
