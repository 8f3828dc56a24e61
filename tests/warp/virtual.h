/* What the test programs that run under `curfew warp` share. */
#pragma once

#include "support/testing.h"

#include <errno.h>
#include <netinet/in.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>

/* Far longer than a test may run, so a wait that passes can't have been real. */
#define HOUR_S 3600
#define HOUR CURFEW_SEC(HOUR_S)
#define AN_HOUR ((struct timespec){.tv_sec = HOUR_S})

static inline struct timespec in_an_hour(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  time.tv_sec += HOUR_S;
  return time;
}

#define IN_AN_HOUR(clock) ((struct timespec[]){in_an_hour(clock)})

#define assert_takes(length, call, expected)                                                       \
  do {                                                                                             \
    const int64_t start_ = clock_ns();                                                             \
    assert_int_equal(call, expected);                                                              \
    assert_took(start_, length);                                                                   \
  } while (0)

/* For a call that returns -1 and sets errno. */
#define assert_fails_after(length, call, error)                                                    \
  assert_takes(length, (call) == -1 ? errno : 0, error)

static inline void on_signal(int signal, void (*handler)(int)) {
  const struct sigaction action = {.sa_handler = handler};
  assert_int_equal(sigaction(signal, &action, NULL), 0);
}

static inline void do_nothing(int signal) { (void)signal; }

static inline sigset_t blocked(int signal) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, signal);
  pthread_sigmask(SIG_BLOCK, &set, NULL);
  return set;
}

static inline struct sockaddr_in bind_to_loopback(int fd) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  assert_int_equal(bind(fd, (struct sockaddr *)&address, size), 0);
  assert_int_equal(getsockname(fd, (struct sockaddr *)&address, &size), 0);
  return address;
}

/* Makes a TCP connection, and gives its two ends. */
static inline void connect_pair(int ends[2]) {
  const int listener = socket(AF_INET, SOCK_STREAM, 0);
  const struct sockaddr_in address = bind_to_loopback(listener);
  assert_int_equal(listen(listener, 1), 0);
  ends[0] = socket(AF_INET, SOCK_STREAM, 0);
  assert_int_equal(connect(ends[0], (const struct sockaddr *)&address, sizeof address), 0);
  ends[1] = accept(listener, NULL, NULL);
  close(listener);
}

static inline void assert_child_succeeds(pid_t child) {
  int status = -1;
  assert_int_equal(waitpid(child, &status, 0), child);
  assert_int_equal(status, 0);
}
