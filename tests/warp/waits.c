/* Clocks, sleeps, the poll family and socket timeouts. */
#include "virtual.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/times.h>
#include <sys/uio.h>

#define HOUR_MS (HOUR_S * 1000)

static int64_t read_ns(clockid_t clock) {
  struct timespec time;
  assert_int_equal(clock_gettime(clock, &time), 0);
  return CURFEW_SEC(time.tv_sec) + time.tv_nsec;
}

TEST(every_clock_but_processor_time_jumps) {
  const clockid_t clocks[] = {CLOCK_REALTIME,
                              CLOCK_MONOTONIC,
                              CLOCK_MONOTONIC_RAW,
                              CLOCK_REALTIME_COARSE,
                              CLOCK_MONOTONIC_COARSE,
                              CLOCK_BOOTTIME,
                              CLOCK_TAI};
  for (size_t i = 0; i < COUNT_OF(clocks); ++i) {
    const int64_t before = read_ns(clocks[i]);
    sleep(HOUR_S + 1);
    assert_in_range(read_ns(clocks[i]) - before, HOUR, HOUR + 2 * GENEROUS);
  }
  assert_in_range(read_ns(CLOCK_PROCESS_CPUTIME_ID), 1, AMPLE);
  assert_fails_after(0, clock_gettime(1234, &(struct timespec){0}), EINVAL);
}

TEST(every_way_to_read_the_time_agrees) {
  struct tms unused;
  const clock_t ticks = times(&unused);
  sleep(HOUR_S);
  assert_in_range((times(&unused) - ticks) / sysconf(_SC_CLK_TCK), HOUR_S, HOUR_S + 3);
  const time_t now = read_ns(CLOCK_REALTIME) / CURFEW_SEC(1);
  struct timeval values[2];
  struct timespec specs[2];
  assert_int_equal(gettimeofday(&values[0], NULL), 0);
  assert_int_equal(syscall(SYS_gettimeofday, &values[1], NULL), 0);
  assert_int_equal(timespec_get(&specs[0], TIME_UTC), TIME_UTC);
  assert_int_equal(syscall(SYS_clock_gettime, CLOCK_REALTIME, &specs[1]), 0);
  for (int i = 0; i < 2; ++i) {
    assert_in_range(values[i].tv_sec, now, now + 3);
    assert_in_range(specs[i].tv_sec, now, now + 3);
  }
  assert_in_range(time(NULL), now, now + 3);
}

TEST(sleeps_last_their_virtual_length) {
  errno = EDOM;
  assert_takes(HOUR, sleep(HOUR_S), 0);
  assert_int_equal(errno, EDOM);
  assert_takes(HOUR, usleep(HOUR_S * 1000000U), 0);
  assert_takes(HOUR, nanosleep(&AN_HOUR, NULL), 0);
  assert_takes(HOUR, syscall(SYS_nanosleep, &AN_HOUR, NULL), 0);
  const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME, CLOCK_TAI};
  for (const clockid_t *on = clocks; on != clocks + COUNT_OF(clocks); ++on) {
    assert_takes(HOUR, clock_nanosleep(*on, 0, &AN_HOUR, NULL), 0);
    assert_takes(HOUR, clock_nanosleep(*on, TIMER_ABSTIME, IN_AN_HOUR(*on), NULL), 0);
    assert_takes(HOUR, syscall(SYS_clock_nanosleep, *on, TIMER_ABSTIME, IN_AN_HOUR(*on), NULL), 0);
  }
  assert_fails_after(0, nanosleep(&(struct timespec){1, 1000000000}, NULL), EINVAL);
}

TEST(a_signal_interrupts_a_sleep_which_reports_the_virtual_time_left) {
  on_signal(SIGALRM, do_nothing);
  struct timespec left = {0};
  const int64_t start = clock_ns();
  alarm(600);
  assert_int_equal(nanosleep(&AN_HOUR, &left) == -1 ? errno : 0, EINTR);
  assert_took(start, CURFEW_SEC(600));
  assert_in_range(left.tv_sec, 2997, 3003);
}

TEST(the_poll_family_times_out) {
  int ends[2];
  assert_int_equal(pipe(ends), 0);
  struct pollfd polled = {.fd = ends[0], .events = POLLIN};
  struct epoll_event event = {.events = EPOLLIN};
  const int epoll = epoll_create1(0);
  epoll_ctl(epoll, EPOLL_CTL_ADD, ends[0], &event);
  sigset_t all;
  sigfillset(&all);
  assert_takes(HOUR, poll(&polled, 1, HOUR_MS), 0);
  assert_takes(HOUR, ppoll(&polled, 1, &AN_HOUR, &all), 0);
  assert_takes(HOUR, epoll_wait(epoll, &event, 1, HOUR_MS), 0);
  assert_takes(HOUR, epoll_pwait(epoll, &event, 1, HOUR_MS, &all), 0);
  assert_takes(HOUR, syscall(SYS_epoll_pwait, epoll, &event, 1, HOUR_MS, NULL, 8), 0);
#if __GLIBC_PREREQ(2, 35)
  if (epoll_pwait2(epoll, &event, 1, &(struct timespec){0}, NULL) == 0) {
    assert_takes(HOUR, epoll_pwait2(epoll, &event, 1, &AN_HOUR, NULL), 0);
  }
#endif
  struct timespec length = AN_HOUR;
  assert_takes(HOUR, syscall(SYS_ppoll, &polled, 1, &length, NULL, 8), 0);
  assert_int_equal(length.tv_sec, 0);
  assert_int_equal(write(ends[1], "x", 1), 1);
  assert_takes(0, poll(&polled, 1, HOUR_MS), 1);
  assert_takes(0, epoll_wait(epoll, &event, 1, HOUR_MS), 1);
}

TEST(select_empties_its_sets_on_a_timeout_and_reports_the_virtual_time_left) {
  int ends[2];
  assert_int_equal(pipe(ends), 0);
  fd_set set;
  FD_ZERO(&set);
  FD_SET(ends[0], &set);
  assert_takes(HOUR, pselect(ends[0] + 1, &set, NULL, NULL, &AN_HOUR, NULL), 0);
  assert_false(FD_ISSET(ends[0], &set));
  const int64_t start = clock_ns();
  const pid_t writer = fork();
  if (writer == 0) {
    sleep(HOUR_S + 600);
    _exit(write(ends[1], "x", 1) != 1);
  }
  struct timeval length = {.tv_sec = HOUR_S};
  assert_takes(HOUR, select(getdtablesize(), &set, NULL, NULL, &length), 0);
  assert_false(timerisset(&length));
  FD_SET(ends[0], &set);
  length.tv_sec = HOUR_S;
  assert_int_equal(select(ends[0] + 1, &set, NULL, NULL, &length), 1);
  assert_took(start, HOUR + CURFEW_SEC(600));
  assert_in_range(length.tv_sec, 2997, 3003);
  assert_child_succeeds(writer);
}

TEST(sigtimedwait_times_out) {
  const sigset_t set = blocked(SIGUSR2);
  assert_fails_after(HOUR, sigtimedwait(&set, NULL, &AN_HOUR), EAGAIN);
}

static int with_timeouts(int fd) {
  const struct timeval hour = {.tv_sec = HOUR_S};
  assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &hour, sizeof hour), 0);
  assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &hour, sizeof hour), 0);
  return fd;
}

TEST(socket_reads_and_writes_time_out) {
  int ends[2];
  assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
  const int fd = dup(with_timeouts(ends[0]));
  static char data[4096];
  struct iovec part = {data, sizeof data};
  struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1};
  assert_fails_after(HOUR, read(fd, data, 1), EAGAIN);
  assert_fails_after(HOUR, readv(fd, &part, 1), EAGAIN);
  assert_fails_after(HOUR, recv(fd, data, 1, 0), EAGAIN);
  assert_fails_after(HOUR, recvfrom(fd, data, 1, 0, NULL, NULL), EAGAIN);
  assert_fails_after(HOUR, recvmsg(fd, &message, 0), EAGAIN);
  assert_fails_after(HOUR, syscall(SYS_read, fd, data, 1), EAGAIN);
  assert_fails_after(0, recv(fd, data, 1, MSG_DONTWAIT), EAGAIN);
  assert_int_equal(write(ends[1], "abc", 3), 3);
  assert_takes(HOUR, recv(fd, data, 10, MSG_WAITALL), 3);
  while (send(fd, data, sizeof data, MSG_DONTWAIT) > 0) {
  }
  assert_fails_after(HOUR, write(fd, data, sizeof data), EAGAIN);
  assert_fails_after(HOUR, writev(fd, &part, 1), EAGAIN);
  assert_fails_after(HOUR, send(fd, data, sizeof data, 0), EAGAIN);
  assert_fails_after(HOUR, sendmsg(fd, &message, 0), EAGAIN);
  fcntl(fd, F_SETFL, O_NONBLOCK);
  assert_fails_after(0, read(fd, data, 1), EAGAIN);
}

TEST(accept_and_connect_time_out) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  struct sockaddr *name = (struct sockaddr *)&address;
  socklen_t size = sizeof address;
  const int listener = with_timeouts(socket(AF_INET, SOCK_STREAM, 0));
  assert_int_equal(bind(listener, name, size), 0);
  assert_int_equal(listen(listener, 0), 0);
  assert_int_equal(getsockname(listener, name, &size), 0);
  assert_fails_after(HOUR, accept(listener, NULL, NULL), EAGAIN);
  assert_fails_after(HOUR, accept4(listener, NULL, NULL, 0), EAGAIN);
  assert_takes(0, connect(with_timeouts(socket(AF_INET, SOCK_STREAM, 0)), name, size), 0);
  const int beyond_the_backlog = with_timeouts(socket(AF_INET, SOCK_STREAM, 0));
  assert_fails_after(HOUR, connect(beyond_the_backlog, name, size), EINPROGRESS);
  close(beyond_the_backlog);
}

TEST(tcp_info_gives_the_virtual_age_of_the_last_traffic) {
  int ends[2];
  connect_pair(ends);
  sleep(HOUR_S);
  assert_int_equal(write(ends[1], "x", 1), 1);
  sleep(600);
  struct tcp_info info;
  socklen_t size = sizeof info;
  assert_int_equal(getsockopt(ends[0], IPPROTO_TCP, TCP_INFO, &info, &size), 0);
  assert_in_range(info.tcpi_last_data_recv / 1000, 597, 603);
  assert_in_range(info.tcpi_last_data_sent / 1000, HOUR_S + 597, HOUR_S + 603);
}

static void write_a_byte(void *fd) { assert_int_equal(write(*(int *)fd, "x", 1), 1); }

TEST(libcurfew_follows_the_clock) {
  int ends[2];
  char byte = 0;
  assert_int_equal(pipe(ends), 0);
  assert_takes(HOUR, curfew_sleep(HOUR), 0);
  assert_times_out(HOUR, curfew_sleep(2 * HOUR));
  assert_times_out(HOUR, curfew_read(ends[0], &byte, 1));
  const int64_t start = clock_ns();
  assert_true(curfew_timer_start(NULL, curfew_in(HOUR), write_a_byte, &ends[1]) > 0);
  assert_int_equal(curfew_read(ends[0], &byte, 1), 1);
  assert_took(start, HOUR);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_clock_but_processor_time_jumps),
      cmocka_unit_test(every_way_to_read_the_time_agrees),
      cmocka_unit_test(sleeps_last_their_virtual_length),
      cmocka_unit_test(a_signal_interrupts_a_sleep_which_reports_the_virtual_time_left),
      cmocka_unit_test(the_poll_family_times_out),
      cmocka_unit_test(select_empties_its_sets_on_a_timeout_and_reports_the_virtual_time_left),
      cmocka_unit_test(sigtimedwait_times_out),
      cmocka_unit_test(socket_reads_and_writes_time_out),
      cmocka_unit_test(accept_and_connect_time_out),
      cmocka_unit_test(tcp_info_gives_the_virtual_age_of_the_last_traffic),
      cmocka_unit_test(libcurfew_follows_the_clock),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
