#include "support/duel.h"
#include "support/testing.h"
#include "support/threads.h"

static void *resolve_soon(void *waker) {
  plain_sleep(CURFEW_MS(10));
  return AS_RESULT(curfew_resolve(*(curfew_waker *)waker));
}

TEST(a_suspension_says_whether_it_expired_or_was_woken) {
  int64_t start = clock_ns();
  assert_int_equal(curfew_suspend(curfew_prepare(), curfew_in(CURFEW_MS(10))), CURFEW_EXPIRED);
  assert_took(start, CURFEW_MS(10));

  start = clock_ns();
  curfew_waker waker = curfew_prepare();
  const pthread_t thread = start_thread(resolve_soon, &waker);
  assert_int_equal(curfew_suspend(waker, curfew_never()), CURFEW_WOKEN);
  assert_took(start, CURFEW_MS(10));
  assert_int_equal(join_thread(thread), 0);
}

TEST(a_suspension_obeys_the_scope) {
  assert_times_out(CURFEW_MS(5), curfew_suspend(curfew_prepare(), curfew_never()));
  assert_cancel_ends(curfew_suspend(curfew_prepare(), curfew_in(AMPLE)));
}

TEST(a_wake_that_came_first_is_never_swallowed) {
  const curfew_waker waker = curfew_prepare();
  assert_int_equal(curfew_resolve(waker), 0);
  assert_int_equal(curfew_resolve(waker), -EALREADY);
  CURFEW_SCOPE(stopped, 0, NULL);
  assert_int_equal(curfew_suspend(waker, curfew_now()), CURFEW_WOKEN);
}

TEST(a_handle_from_an_earlier_wait_cannot_wake_a_later_one) {
  const curfew_waker earlier = curfew_prepare();
  assert_int_equal(curfew_suspend(earlier, curfew_now()), CURFEW_EXPIRED);
  const curfew_waker later = curfew_prepare();
  assert_int_equal(curfew_resolve(earlier), -ESTALE);
  assert_int_equal(curfew_suspend(earlier, curfew_never()), -ESTALE);
  assert_int_equal(curfew_suspend(later, curfew_in(CURFEW_MS(2))), CURFEW_EXPIRED);
  assert_int_equal(curfew_resolve(0), -EINVAL);
  assert_int_equal(curfew_suspend(-ENOMEM, curfew_now()), -EINVAL);
}

static int64_t resolve(int64_t waker) { return curfew_resolve(waker); }

TEST(exactly_one_of_the_deadline_and_the_wakers_wins) {
  const int rounds = duel_rounds(10000);
  struct duel duel;
  open_duel(&duel, resolve);
  int woken = 0;
  for (int round = 0; round < rounds; round++) {
    const curfew_waker waker = curfew_prepare();
    begin_round(&duel, waker);
    const bool mine = round % 3 == 0 && resolve(waker) == 0;
    const int result = curfew_suspend(waker, curfew_in(round % 10 == 0 ? AMPLE : round % 500));
    assert_int_equal(mine + (finish_round(&duel) == 0), result);
    woken += result;
  }
  close_duel(&duel);
  assert_in_range(woken, 1, rounds - 1);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_suspension_says_whether_it_expired_or_was_woken),
      cmocka_unit_test(a_suspension_obeys_the_scope),
      cmocka_unit_test(a_wake_that_came_first_is_never_swallowed),
      cmocka_unit_test(a_handle_from_an_earlier_wait_cannot_wake_a_later_one),
      cmocka_unit_test(exactly_one_of_the_deadline_and_the_wakers_wins),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
