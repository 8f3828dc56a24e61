#include "support/testing.h"

#include <limits.h>

TEST(a_deadline_is_on_the_monotonic_clock) {
  const int64_t before = clock_ns();
  const curfew_deadline deadline = curfew_in(AMPLE);
  assert_in_range(deadline.ns - AMPLE, before, clock_ns());
  assert_in_range(curfew_remaining(deadline), AMPLE - GENEROUS, AMPLE);
  assert_false(curfew_expired(deadline));
  assert_in_range(curfew_now().ns, before, before + GENEROUS);
}

TEST(zero_and_negative_are_expired) {
  const curfew_duration passed[] = {0, -1, CURFEW_SEC(-1), INT64_MIN};
  for (size_t i = 0; i < COUNT_OF(passed); i++) {
    assert_true(curfew_expired(curfew_in(passed[i])));
    assert_int_equal(curfew_remaining(curfew_in(passed[i])), 0);
  }
  assert_true(curfew_expired((curfew_deadline){INT64_MIN}));
}

TEST(arithmetic_saturates_at_never) {
  assert_int_equal(curfew_in(CURFEW_FOREVER).ns, curfew_never().ns);
  assert_int_equal(curfew_in(INT64_MAX - 1).ns, curfew_never().ns);
  assert_int_equal(curfew_remaining(curfew_never()), CURFEW_FOREVER);
  assert_false(curfew_expired(curfew_never()));
  assert_int_equal(curfew_deadline_min(curfew_never(), (curfew_deadline){5}).ns, 5);
}

TEST(a_wall_instant_is_converted_without_coming_early) {
  const int64_t before = clock_ns();
  struct timespec instant;
  clock_gettime(CLOCK_REALTIME, &instant);
  instant.tv_sec += 100;
  curfew_deadline deadline;
  assert_int_equal(curfew_deadline_from_wall(&instant, &deadline), 0);
  assert_in_range(deadline.ns - before, CURFEW_SEC(100), CURFEW_SEC(100) + GENEROUS);

  assert_int_equal(curfew_deadline_from_wall(&(struct timespec){INT64_MAX, 0}, &deadline), 0);
  assert_int_equal(deadline.ns, curfew_never().ns);
  assert_int_equal(curfew_deadline_from_wall(&(struct timespec){INT64_MIN, 0}, &deadline), 0);
  assert_true(curfew_expired(deadline));
  assert_int_equal(curfew_deadline_from_wall(&(struct timespec){0, 1000000000}, &deadline),
                   -EINVAL);
  assert_int_equal(curfew_deadline_from_wall(NULL, &deadline), -EINVAL);
  assert_int_equal(curfew_deadline_from_wall(&instant, NULL), -EINVAL);
}

TEST(a_passed_deadline_never_converts_to_no_limit) {
  const curfew_deadline passed[] = {{0}, {INT64_MIN}, curfew_now()};
  for (size_t i = 0; i < COUNT_OF(passed); i++) {
    const struct timespec absolute = curfew_deadline_timespec(passed[i]);
    assert_true(absolute.tv_sec > 0 || (absolute.tv_sec == 0 && absolute.tv_nsec > 0));
    assert_int_equal(curfew_remaining_timespec(passed[i]).tv_sec, 0);
    assert_int_equal(curfew_remaining_timespec(passed[i]).tv_nsec, 1);
    assert_int_equal(curfew_remaining_timeval(passed[i]).tv_sec, 0);
    assert_int_equal(curfew_remaining_timeval(passed[i]).tv_usec, 1);
    assert_int_equal(curfew_remaining_poll_ms(passed[i]), 0);
  }
}

TEST(conversions_round_up) {
  for (int i = 0; i < 1000; i++) {
    const curfew_deadline deadline = curfew_in(CURFEW_MS(2) + i * 997);
    const struct timeval coarse = curfew_remaining_timeval(deadline);
    assert_true(clock_ns() + CURFEW_US(coarse.tv_usec) >= deadline.ns);
    const int ms = curfew_remaining_poll_ms(deadline);
    assert_true(clock_ns() + CURFEW_MS(ms) >= deadline.ns);
    assert_in_range(ms, 0, 3);
  }
}

TEST(long_waits_do_not_wrap) {
  assert_int_equal(curfew_remaining_poll_ms(curfew_in(CURFEW_MS(4294967346))), INT_MAX);
  assert_int_equal(curfew_remaining_poll_ms(curfew_in(CURFEW_MS(2147493648))), INT_MAX);
  assert_int_equal(curfew_remaining_poll_ms(curfew_never()), -1);
  assert_int_equal(curfew_deadline_timespec(curfew_never()).tv_sec, 9223372036);
  assert_int_equal(curfew_remaining_timeval(curfew_never()).tv_sec, 9223372036);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_deadline_is_on_the_monotonic_clock),
      cmocka_unit_test(zero_and_negative_are_expired),
      cmocka_unit_test(arithmetic_saturates_at_never),
      cmocka_unit_test(a_wall_instant_is_converted_without_coming_early),
      cmocka_unit_test(a_passed_deadline_never_converts_to_no_limit),
      cmocka_unit_test(conversions_round_up),
      cmocka_unit_test(long_waits_do_not_wrap),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
