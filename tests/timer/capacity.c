#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

static curfew_loop *loop;

static void never_runs(void *unused) {
  (void)unused;
  fail();
}

static curfew_timer start_distant(uint64_t *seed) {
  static int64_t base;
  base = base != 0 ? base : clock_ns() + CURFEW_SEC(3600);
  return curfew_timer_start(loop, (curfew_deadline){base + (int64_t)(next_random(seed) % AMPLE)},
                            never_runs, NULL);
}

static void *churn(void *rounds) {
  uint64_t seed = 1;
  curfew_timer batch[100];
  for (intptr_t round = 0; round < (intptr_t)rounds; round++) {
    for (size_t i = 0; i < COUNT_OF(batch); i++) {
      batch[i] = start_distant(&seed);
    }
    for (size_t i = 0; i < COUNT_OF(batch); i++) {
      curfew_timer_stop(batch[i]);
    }
  }
  return NULL;
}

TEST(memory_is_level_under_endless_start_and_stop) {
  assert_int_equal(curfew_loop_new(&loop), 0);
  join_thread(start_thread(churn, (void *)10));
  const int64_t before = resident_bytes();
  join_thread(start_thread(churn, (void *)20000));
  for (int i = 0; i < 2000; i++) {
    join_thread(start_thread(churn, (void *)1));
  }
  assert_true(resident_bytes() - before < 256 * 1024);
}

TEST(timers_take_at_most_64_bytes_up_to_the_limit_and_no_more_are_started) {
  if (sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE) < INT64_C(4) << 30) {
    skip();
  }
  const int64_t before = resident_bytes();
  uint64_t seed = 1;
  curfew_timer last = 0;
  for (int64_t started = 1; started <= CURFEW_TIMERS_MAX; started++) {
    last = start_distant(&seed);
    assert_true(last > 0);
    if (started % 1000000 == 0) {
      assert_true(resident_bytes() - before <= 64 * started);
    }
  }
  assert_int_equal(start_distant(&seed), -ENOMEM);
  assert_int_equal(curfew_timer_stop(last), 0);
  assert_true(start_distant(&seed) > 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(memory_is_level_under_endless_start_and_stop),
      cmocka_unit_test(timers_take_at_most_64_bytes_up_to_the_limit_and_no_more_are_started),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
