/* Running part of a test in a forked child, where it may change the process for good. */
#pragma once

#include <stdio.h>
#include <sys/types.h>
#include <unistd.h>

/* The child's stand-in for an assertion. */
#define REQUIRE(condition)                                                                         \
  do {                                                                                             \
    if (!(condition)) {                                                                            \
      fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition);                              \
      _exit(1);                                                                                    \
    }                                                                                              \
  } while (0)

/* For a child to exit with when this machine can't run it. */
#define EXIT_SKIP 77

/* Fails the test unless the child exits with 0, or skips it on EXIT_SKIP. */
void assert_child_passes(pid_t child);
void run_in_child(void (*body)(void));
