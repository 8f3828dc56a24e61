/* Scope stacks and stackless resumption. docs/examples/fibers.c covers fibers that yield. */
#include "support/testing.h"
#include "support/threads.h"

#include <stdatomic.h>

#define FIBER_OPTS(...) CURFEW_OPTS(curfew_fiber_opts, __VA_ARGS__)

static int spin(void) {
  int stopped = 0;
  while ((stopped = curfew_check()) == 0) {
  }
  return stopped;
}

static void *continue_elsewhere(void *fiber) {
  const int switched = curfew_fiber_switch(fiber);
  return AS_RESULT(switched != 0 ? switched : spin());
}

TEST(each_fiber_has_its_own_scopes_and_can_change_threads) {
  curfew_fiber *fiber = NULL;
  assert_int_equal(curfew_fiber_new(NULL, &fiber), 0);
  const curfew_token threads = curfew_enter(CURFEW_FOREVER, NULL);
  assert_int_equal(curfew_fiber_switch(fiber), 0);
  assert_int_equal(curfew_current(), 0);
  assert_cancel_ends(curfew_sleep(CURFEW_FOREVER));
  const int64_t start = clock_ns();
  const curfew_token fibers = curfew_enter(CURFEW_MS(30), NULL);
  assert_int_equal(join_thread(start_thread(continue_elsewhere, fiber)), -EBUSY);
  assert_int_equal(curfew_fiber_free(fiber), -EBUSY);

  assert_int_equal(curfew_fiber_switch(NULL), 0);
  assert_int_equal(curfew_leave(fibers, NULL), -EPERM);
  assert_int_equal(curfew_check(), 0);
  assert_int_equal(join_thread(start_thread(continue_elsewhere, fiber)), -ETIMEDOUT);
  assert_took(start, CURFEW_MS(30));
  assert_int_equal(curfew_fiber_free(fiber), 0);
  assert_int_equal(curfew_token_check(fibers), -ESTALE);
  assert_int_equal(curfew_leave(threads, NULL), 0);
}

TEST(a_switch_does_not_carry_over_the_right_to_skip_the_clock) {
  curfew_fiber *fiber = NULL;
  assert_int_equal(curfew_fiber_new(NULL, &fiber), 0);
  curfew_fiber_switch(fiber);
  curfew_enter(CURFEW_MS(5), NULL);
  curfew_fiber_switch(NULL);
  assert_int_equal(curfew_check(), 0);
  plain_sleep(CURFEW_MS(5));
  curfew_fiber_switch(fiber);
  assert_int_equal(curfew_check(), -ETIMEDOUT);
  curfew_fiber_switch(NULL);
  curfew_fiber_free(fiber);
}

static void count(void *resumes) { ++*(atomic_int *)resumes; }

static atomic_int resumes;

/* What a coroutine's runtime does: ask, and ask again at each resumption. */
static int drive(curfew_waker waker, curfew_deadline deadline, void (*once_pending)(curfew_waker)) {
  for (bool first = true;; first = false) {
    const int before = resumes;
    const int result = curfew_suspend(waker, deadline);
    if (result != -EINPROGRESS) {
      return result;
    }
    if (first && once_pending != NULL) {
      once_pending(waker);
    }
    assert_eventually(resumes > before);
  }
}

static void resolve(curfew_waker waker) { assert_int_equal(curfew_resolve(waker), 0); }

TEST(a_coroutine_is_resumed_by_a_waker_its_deadline_and_its_scope) {
  curfew_fiber *fiber = NULL;
  assert_int_equal(curfew_fiber_new(FIBER_OPTS(.resume = count, .arg = &resumes), &fiber), 0);
  curfew_fiber_switch(fiber);
  assert_int_equal(drive(curfew_prepare(), curfew_never(), resolve), CURFEW_WOKEN);
  assert_int_equal(resumes, 1);
  const int64_t start = clock_ns();
  assert_int_equal(drive(curfew_prepare(), curfew_in(CURFEW_MS(10)), NULL), CURFEW_EXPIRED);
  assert_took(start, CURFEW_MS(10));
  assert_times_out(CURFEW_MS(10), drive(curfew_prepare(), curfew_never(), NULL));
  assert_cancel_ends(drive(curfew_prepare(), curfew_never(), NULL));
  assert_int_equal(curfew_sleep(CURFEW_MS(1)), 0);
  curfew_fiber_switch(NULL);
  assert_int_equal(curfew_fiber_free(fiber), 0);
}

TEST(a_freed_coroutine_is_never_resumed) {
  curfew_loop *loop = NULL;
  curfew_fiber *fiber = NULL;
  resumes = 0;
  assert_int_equal(curfew_loop_new(&loop), 0);
  assert_int_equal(
      curfew_fiber_new(FIBER_OPTS(.resume = count, .arg = &resumes, .loop = loop), &fiber), 0);
  curfew_fiber_switch(fiber);
  const curfew_waker waker = curfew_prepare();
  assert_int_equal(curfew_suspend(waker, curfew_in(AMPLE)), -EINPROGRESS);
  curfew_fiber_switch(NULL);
  resolve(waker);
  assert_int_equal(poll(&(struct pollfd){.fd = curfew_loop_fd(loop), .events = POLLIN}, 1, 0), 1);
  assert_int_equal(curfew_loop_free(loop), -EBUSY);
  assert_int_equal(curfew_fiber_free(fiber), 0);
  curfew_loop_dispatch(loop);
  assert_int_equal(resumes, 0);
  assert_int_equal(curfew_suspend(waker, curfew_now()), CURFEW_WOKEN);
  assert_int_equal(curfew_loop_free(loop), 0);
}

TEST(bad_arguments_are_refused) {
  curfew_fiber *fiber = NULL;
  assert_int_equal(curfew_fiber_new(FIBER_OPTS(.yield = count), &fiber), -EINVAL);
  assert_int_equal(curfew_fiber_new(NULL, NULL), -EINVAL);
  assert_int_equal(curfew_fiber_free(NULL), 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(each_fiber_has_its_own_scopes_and_can_change_threads),
      cmocka_unit_test(a_switch_does_not_carry_over_the_right_to_skip_the_clock),
      cmocka_unit_test(a_coroutine_is_resumed_by_a_waker_its_deadline_and_its_scope),
      cmocka_unit_test(a_freed_coroutine_is_never_resumed),
      cmocka_unit_test(bad_arguments_are_refused),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
