#include "support/isolation.h"
#include "support/refuse.h"
#include "support/testing.h"
#include "support/threads.h"

#include <sys/wait.h>

static int spin(void) {
  int stopped = 0;
  while ((stopped = curfew_check()) == 0) {
  }
  return stopped;
}

/* Enough checks for the thread to hand the watching over to the kernel. */
static void warm_up(void) {
  for (int i = 0; i < 5000; i++) {
    curfew_check();
  }
}

TEST(a_checking_loop_ends_at_its_deadline) {
  const curfew_duration limits[] = {1, 999, CURFEW_US(300), CURFEW_MS(2), CURFEW_MS(30)};
  for (size_t i = 0; i < COUNT_OF(limits); i++) {
    assert_times_out(limits[i], spin());
  }
}

TEST(a_checking_loop_ends_on_a_cancel) { assert_cancel_ends(spin()); }

TEST(the_exported_check_agrees_with_the_inline_one) {
  int (*volatile exported)(void) = curfew_check;
  assert_ptr_equal(curfew_check_gate_address(), &curfew_thread_gate);
  assert_int_equal(exported(), 0);
  assert_times_out(0, exported());
}

TEST(a_tighter_inner_scope_is_noticed_under_an_armed_outer_one) {
  const curfew_token outer = curfew_enter(AMPLE, NULL);
  warm_up();
  assert_times_out(CURFEW_MS(10), spin());
  assert_times_out(CURFEW_US(50), spin());
  assert_int_equal(curfew_leave(outer, NULL), 0);
}

TEST(a_timer_left_over_from_an_earlier_scope_stops_nothing) {
  const curfew_token earlier = curfew_enter(CURFEW_MS(10), NULL);
  warm_up();
  curfew_leave(earlier, NULL);
  assert_times_out(CURFEW_MS(40), spin());
  assert_int_equal(curfew_check(), 0);
}

TEST(waits_and_checks_can_share_a_threads_timer) {
  int ends[2];
  assert_int_equal(pipe(ends), 0);
  struct pollfd silent = {.fd = ends[0], .events = POLLIN};
  const curfew_token earlier = curfew_enter(CURFEW_MS(5), NULL);
  warm_up();
  curfew_leave(earlier, NULL);
  assert_times_out(CURFEW_MS(30), (warm_up(), curfew_poll(&silent, 1, CURFEW_MS(10)), spin()));
  assert_times_out(CURFEW_MS(20), (warm_up(), curfew_poll(&silent, 1, CURFEW_FOREVER)));
  close(ends[0]);
  close(ends[1]);
}

TEST(a_moved_deadline_is_followed_by_a_checking_loop) {
  int64_t start = clock_ns();
  curfew_token scope = curfew_enter(AMPLE, NULL);
  warm_up();
  assert_int_equal(curfew_token_move(scope, curfew_in(CURFEW_MS(10))), 0);
  assert_int_equal(spin(), -ETIMEDOUT);
  assert_took(start, CURFEW_MS(10));
  assert_int_equal(curfew_token_move(scope, curfew_never()), -EALREADY);
  assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);

  start = clock_ns();
  scope = curfew_enter(CURFEW_MS(300), NULL);
  warm_up();
  assert_int_equal(curfew_token_move(scope, (curfew_deadline){start + CURFEW_MS(350)}), 0);
  assert_int_equal(spin(), -ETIMEDOUT);
  assert_took(start, CURFEW_MS(350));
  curfew_leave(scope, NULL);
}

static void enter_and_leave_without_the_kernel(void) {
  curfew_leave(curfew_enter(AMPLE, NULL), NULL);
  if (!forbid_system_calls()) {
    _exit(EXIT_SKIP);
  }
  for (int i = 0; i < 1000000; i++) {
    curfew_report report = EMPTY_REPORT;
    const curfew_token scope = curfew_enter(AMPLE, i % 2 ? NULL : SCOPE_OPTS(.name = "named"));
    REQUIRE(curfew_leave(scope, i % 3 ? NULL : &report) == 0);
  }
}

static void read_only_the_clock(void) {
  if (!forbid_system_calls()) {
    _exit(EXIT_SKIP);
  }
  _exit(clock_ns() == 0);
}

static bool clock_needs_the_kernel(void) {
  const pid_t child = fork();
  if (child == 0) {
    read_only_the_clock();
  }
  int status = 0;
  return waitpid(child, &status, 0) == child && WIFSIGNALED(status);
}

TEST(entering_and_leaving_makes_no_system_call) {
  if (SANITIZED || clock_needs_the_kernel()) {
    skip();
  }
  run_in_child(enter_and_leave_without_the_kernel);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_checking_loop_ends_at_its_deadline),
      cmocka_unit_test(a_checking_loop_ends_on_a_cancel),
      cmocka_unit_test(the_exported_check_agrees_with_the_inline_one),
      cmocka_unit_test(a_tighter_inner_scope_is_noticed_under_an_armed_outer_one),
      cmocka_unit_test(a_timer_left_over_from_an_earlier_scope_stops_nothing),
      cmocka_unit_test(waits_and_checks_can_share_a_threads_timer),
      cmocka_unit_test(a_moved_deadline_is_followed_by_a_checking_loop),
      cmocka_unit_test(entering_and_leaving_makes_no_system_call),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
