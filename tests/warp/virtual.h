/* What the test programs that run under `curfew warp` share. */
#pragma once

#include "support/testing.h"

#include <errno.h>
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

static inline void assert_child_succeeds(pid_t child) {
  int status = -1;
  assert_int_equal(waitpid(child, &status, 0), child);
  assert_int_equal(status, 0);
}
