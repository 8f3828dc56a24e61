/* What every test program includes: cmocka, the library, and assertions about time. */
#pragma once

#include "support/retry.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <curfew/curfew.h>
#include <time.h>
#include <unistd.h>

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED 1
#else
#define SANITIZED 0
#endif

#ifdef __GLIBC__
#define ON_GLIBC 1
#else
#define ON_GLIBC 0
#endif

/* Defines a test. Its name is a sentence about behaviour. */
#define TEST(name) static void name(__attribute__((unused)) void **state)

#define SCOPE_OPTS(...) CURFEW_OPTS(curfew_scope_opts, __VA_ARGS__)
#define TOKEN_OPTS(...) CURFEW_OPTS(curfew_token_opts, __VA_ARGS__)
#define CHILD_OF(parent) TOKEN_OPTS(.parents = (curfew_token[]){parent}, .parent_count = 1)
#define EMPTY_REPORT ((curfew_report){.size = sizeof(curfew_report)})
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* How late anything may be on a loaded machine. Tests assert "never early", not speed. */
#define GENEROUS CURFEW_SEC(3)
/* A limit that a passing test never reaches. */
#define AMPLE CURFEW_SEC(60)

/* The tests' own reading of the clock, independent of the library's. */
static inline int64_t clock_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

/* A sleep that the library knows nothing about. */
static inline void plain_sleep(int64_t ns) {
  struct timespec left = {.tv_sec = ns / 1000000000, .tv_nsec = ns % 1000000000};
  while (nanosleep(&left, &left) != 0) {
  }
}

static inline void spin_for(int64_t ns) {
  for (const int64_t end = clock_ns() + ns; clock_ns() < end;) {
  }
}

/* A seeded generator (xorshift), so that a failure can be repeated. */
static inline uint64_t next_random(uint64_t *seed) {
  *seed ^= *seed << 13;
  *seed ^= *seed >> 7;
  *seed ^= *seed << 17;
  return *seed;
}

/* At least `limit` has passed since `start`, and not much more. */
#define assert_took(start, limit) assert_in_range(clock_ns() - (start), limit, (limit) + GENEROUS)

#define assert_eventually(condition)                                                               \
  do {                                                                                             \
    const int64_t give_up_ = clock_ns() + 5 * GENEROUS;                                            \
    while (!(condition) && clock_ns() < give_up_) {                                                \
      plain_sleep(CURFEW_US(200));                                                                 \
    }                                                                                              \
    assert_true(condition);                                                                        \
  } while (0)

/* `call` blocks until a scope of `limit` expires, and no sooner. */
#define assert_times_out(limit, call)                                                              \
  do {                                                                                             \
    const int64_t start_ = clock_ns();                                                             \
    const curfew_token scope_ = curfew_enter(limit, NULL);                                         \
    const int64_t result_ = (call);                                                                \
    const int verdict_ = curfew_leave(scope_, NULL);                                               \
    assert_int_equal(result_, -ETIMEDOUT);                                                         \
    assert_int_equal(verdict_, -ETIMEDOUT);                                                        \
    assert_took(start_, (limit) > 0 ? (limit) : 0);                                                \
  } while (0)

/* `call` blocks until another thread cancels its scope. Needs support/threads.h. */
#define assert_cancel_ends(call)                                                                   \
  do {                                                                                             \
    const int64_t start_ = clock_ns();                                                             \
    const curfew_token scope_ = curfew_enter(CURFEW_FOREVER, NULL);                                \
    struct canceller *canceller_ = cancel_later(scope_, CURFEW_MS(20));                            \
    const int64_t result_ = (call);                                                                \
    const int cancelled_ = join_canceller(canceller_);                                             \
    const int verdict_ = curfew_leave(scope_, NULL);                                               \
    assert_int_equal(result_, -ECANCELED);                                                         \
    assert_int_equal(cancelled_, 0);                                                               \
    assert_int_equal(verdict_, -ECANCELED);                                                        \
    assert_took(start_, CURFEW_MS(20));                                                            \
  } while (0)
