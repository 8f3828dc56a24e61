#include "support/isolation.h"
#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#define BACKEND_REPORT ((curfew_backend_report){.size = sizeof(curfew_backend_report)})

static bool mode_is(const char *name) {
  const char *mode = getenv("TEST_BACKEND_MODE");
  return strcmp(mode != NULL ? mode : "auto", name) == 0;
}

static int refusal(void) {
  return mode_is("EPERM") ? -EPERM : mode_is("ENOSYS") ? -ENOSYS : mode_is("ENOMEM") ? -ENOMEM : 0;
}

/* The first two run in children of a process that hasn't read the variable yet. */
static void with_an_unknown_backend(void) {
  setenv("CURFEW_BACKEND", "epoll", 1);
  curfew_backend_report report = BACKEND_REPORT;
  REQUIRE(curfew_backend(&report) == -EINVAL);
  REQUIRE(strstr(report.why, "CURFEW_BACKEND") != NULL);
  REQUIRE(curfew_enter(AMPLE, NULL) == -EINVAL);
}

TEST(an_unknown_backend_is_an_error) { run_in_child(with_an_unknown_backend); }

static void insisting_on_uring(void) {
  setenv("CURFEW_BACKEND", "uring", 1);
  const int fds = count_fds();
  curfew_backend_report report = BACKEND_REPORT;
  REQUIRE(curfew_backend(&report) == refusal());
  REQUIRE(report.backend == 0 && strcmp(report.name, "none") == 0);
  REQUIRE(strstr(report.why, refusal() == -ENOMEM ? "RLIMIT_MEMLOCK" : "seccomp") != NULL);
  REQUIRE(curfew_enter(AMPLE, NULL) == refusal());
  REQUIRE(count_fds() == fds);
}

TEST(insisting_on_a_refused_ring_fails_clearly) {
  if (refusal() == 0) {
    skip();
  }
  run_in_child(insisting_on_uring);
}

TEST(the_backend_in_use_is_reported_with_its_reason) {
  const bool uring = mode_is("auto") || mode_is("uring");
  curfew_backend_report report = BACKEND_REPORT;
  assert_int_equal(curfew_backend(&report), uring ? CURFEW_BACKEND_URING : CURFEW_BACKEND_TIMERFD);
  assert_int_equal(curfew_backend(NULL), report.backend);
  assert_string_equal(report.name, uring ? "uring" : "timerfd");
  assert_int_equal(report.error, refusal());
  assert_true(strlen(report.why) > 10);
  assert_int_equal(curfew_backend(&(curfew_backend_report){0}), -EINVAL);
}

TEST(a_ring_flag_that_is_up_with_no_work_behind_it_is_not_spun_on) {
  if (curfew_backend(NULL) != CURFEW_BACKEND_URING) {
    skip();
  }
  CURFEW_SCOPE(scope, AMPLE, NULL);
  for (int i = 0; i < 5000; i++) {
    assert_int_equal(curfew_check(), 0);
  }
  /* The gate is on the ring's flags now. Leave them as a race in the kernel does. */
  uint32_t *flags = (uint32_t *)curfew_thread_gate.alarm;
  const uint32_t task_run = 4;
  __atomic_fetch_or(flags, task_run, __ATOMIC_SEQ_CST);
  for (int i = 0; i < 5000; i++) {
    assert_int_equal(curfew_check(), 0);
  }
  assert_int_equal(__atomic_load_n(flags, __ATOMIC_SEQ_CST), 0);
}

static pthread_barrier_t all_started;

static void *report_and_time_out(void *unused) {
  (void)unused;
  const int backend = curfew_backend(NULL);
  pthread_barrier_wait(&all_started);
  int ends[2];
  char byte = 0;
  REQUIRE(pipe(ends) == 0);
  const curfew_token scope = curfew_enter(CURFEW_MS(10), NULL);
  REQUIRE(curfew_read(ends[0], &byte, 1) == -ETIMEDOUT);
  curfew_leave(scope, NULL);
  close(ends[0]);
  close(ends[1]);
  return AS_RESULT(backend == CURFEW_BACKEND_URING);
}

TEST(rings_are_capped_and_end_with_their_threads) {
  const int fds = count_fds();
  pthread_t threads[80];
  pthread_barrier_init(&all_started, NULL, COUNT_OF(threads));
  for (size_t i = 0; i < COUNT_OF(threads); i++) {
    threads[i] = start_thread(report_and_time_out, NULL);
  }
  intptr_t rings = curfew_backend(NULL) == CURFEW_BACKEND_URING;
  for (size_t i = 0; i < COUNT_OF(threads); i++) {
    rings += join_thread(threads[i]);
  }
  struct rlimit locked;
  assert_int_equal(getrlimit(RLIMIT_MEMLOCK, &locked), 0);
  const rlim_t share = locked.rlim_cur / 128 / (2 * (rlim_t)getpagesize());
  assert_int_equal(rings, mode_is("uring") ? 64 : !mode_is("auto") ? 0 : share < 64 ? share : 64);
  assert_int_equal(count_fds(), fds);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(an_unknown_backend_is_an_error),
      cmocka_unit_test(insisting_on_a_refused_ring_fails_clearly),
      cmocka_unit_test(the_backend_in_use_is_reported_with_its_reason),
      cmocka_unit_test(a_ring_flag_that_is_up_with_no_work_behind_it_is_not_spun_on),
      cmocka_unit_test(rings_are_capped_and_end_with_their_threads),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
