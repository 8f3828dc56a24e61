/* Timers on the library's own thread. */
#include "support/duel.h"
#include "support/isolation.h"
#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

#include <stdlib.h>

#define TIMER_OPTS(...) CURFEW_OPTS(curfew_timer_opts, __VA_ARGS__)

static void count(void *runs) { ++*(atomic_int *)runs; }
static void note_time(void *at) { *(_Atomic int64_t *)at = clock_ns(); }

TEST(the_thread_starts_on_first_use) {
  assert_int_equal(curfew_timer_start(NULL, curfew_now(), NULL, NULL), -EINVAL);
  assert_int_equal(count_threads_named("curfew-timer"), 0);
  atomic_int runs = 0;
  const curfew_timer timer = curfew_timer_start(NULL, (curfew_deadline){INT64_MIN}, count, &runs);
  assert_eventually(runs == 1);
  assert_int_equal(count_threads_named("curfew-timer"), 1);
  assert_eventually(curfew_timer_stop(timer) == -ESTALE);
}

enum { MANY = 10000 };
static int64_t deadlines[MANY];
static atomic_int fired;
static atomic_int early;

static void check_not_early(void *deadline) {
  early += clock_ns() < *(int64_t *)deadline;
  fired++;
}

static void arm_at_odd_offsets(int first, int end) {
  for (int i = first; i < end; i++) {
    deadlines[i] = clock_ns() + (int64_t)i * 7919 % CURFEW_MS(40) + 1;
    curfew_timer_start(NULL, (curfew_deadline){deadlines[i]}, check_not_early, &deadlines[i]);
  }
}

static void dawdle_then_arm(void *unused) {
  (void)unused;
  spin_for(CURFEW_MS(50));
  arm_at_odd_offsets(MANY / 2, MANY);
}

TEST(no_timer_is_early_even_after_a_busy_callback) {
  curfew_timer_start(NULL, curfew_in(CURFEW_MS(10)), dawdle_then_arm, NULL);
  arm_at_odd_offsets(0, MANY / 2);
  assert_eventually(fired == MANY);
  assert_int_equal(early, 0);
}

TEST(an_earlier_timer_wakes_a_driver_that_is_asleep) {
  _Atomic int64_t at = 0;
  const curfew_timer distant = curfew_timer_start(NULL, curfew_in(CURFEW_SEC(10)), note_time, &at);
  plain_sleep(CURFEW_MS(20));
  int64_t start = clock_ns();
  curfew_timer_start(NULL, curfew_in(CURFEW_MS(1)), note_time, &at);
  assert_eventually(at != 0);
  assert_in_range(at - start, CURFEW_MS(1), GENEROUS);

  at = 0;
  start = clock_ns();
  assert_int_equal(curfew_timer_move(distant, curfew_in(CURFEW_MS(1))), 0);
  assert_eventually(at != 0);
  assert_in_range(at - start, CURFEW_MS(1), GENEROUS);
}

static void take_a_while(void *phase) {
  *(atomic_int *)phase = 1;
  plain_sleep(CURFEW_MS(50));
  *(atomic_int *)phase = 2;
}

TEST(after_the_waiting_stop_the_argument_can_be_freed) {
  atomic_int *phase = calloc(1, sizeof *phase);
  const curfew_timer timer =
      curfew_timer_start_with(NULL, curfew_now(), take_a_while, phase, TIMER_OPTS(.period = 1));
  assert_eventually(*phase != 0);
  CURFEW_SCOPE(stopped, 0, NULL);
  const int result = curfew_timer_stop_wait(timer);
  assert_true(result == -EALREADY || result == 0);
  assert_int_equal(*phase, 2);
  free(phase);
  assert_int_equal(curfew_timer_stop_wait(timer), -ESTALE);
}

struct attempts {
  int fd;
  curfew_mutex *held;
  int results[6];
  atomic_bool made;
};

static void try_to_block(void *argument) {
  struct attempts *attempts = argument;
  attempts->results[0] = curfew_sleep(AMPLE);
  attempts->results[1] = (int)curfew_read(attempts->fd, &(char){0}, 1);
  attempts->results[2] = (int)curfew_read(attempts->fd, &(char){0}, 1);
  attempts->results[3] = curfew_mutex_lock(attempts->held);
  attempts->results[4] = curfew_suspend(curfew_prepare(), curfew_never());
  attempts->results[5] = curfew_timer_stop_wait(curfew_timer_current());
  attempts->made = true;
}

TEST(a_callback_is_refused_only_the_calls_that_would_wait) {
  int ends[2];
  assert_int_equal(pipe(ends), 0);
  assert_int_equal(write(ends[1], "x", 1), 1);
  struct attempts attempts = {.fd = ends[0]};
  assert_int_equal(curfew_mutex_new(&attempts.held), 0);
  curfew_mutex_lock(attempts.held);
  curfew_timer_start(NULL, curfew_now(), try_to_block, &attempts);
  assert_eventually(attempts.made);
  assert_memory_equal(attempts.results,
                      ((int[]){-EDEADLK, 1, -EDEADLK, -EDEADLK, -EDEADLK, -EDEADLK}),
                      sizeof attempts.results);
  curfew_mutex_unlock(attempts.held);
  assert_int_equal(curfew_mutex_free(attempts.held), 0);
  close(ends[0]);
  close(ends[1]);
}

TEST(a_timer_either_stops_or_fires) {
  enum { ROUNDS = 3000 };
  static atomic_int runs[ROUNDS];
  static bool stopped[ROUNDS];
  uint64_t seed = 1;
  for (int round = 0; round < ROUNDS; round++) {
    const curfew_duration delay = round % 100 == 0 ? AMPLE : CURFEW_US(20);
    const curfew_timer timer = curfew_timer_start(NULL, curfew_in(delay), count, &runs[round]);
    if (round % 100 == 1) {
      assert_eventually(runs[round] == 1);
    }
    spin_for((int64_t)(next_random(&seed) % CURFEW_US(60)));
    if (round % 2 == 0) {
      curfew_timer_move(timer, curfew_in(delay));
    }
    stopped[round] = curfew_timer_stop_wait(timer) == 0;
  }
  int stops = 0;
  for (int round = 0; round < ROUNDS; round++) {
    assert_int_equal(runs[round], !stopped[round]);
    stops += stopped[round];
  }
  assert_in_range(stops, 1, ROUNDS - 1);
}

static int64_t stop(int64_t timer) { return curfew_timer_stop(timer); }

TEST(of_two_stoppers_exactly_one_wins) {
  struct duel duel;
  open_duel(&duel, stop);
  atomic_int runs = 0;
  int wins = 0;
  for (int round = 0; round < 5000; round++) {
    const curfew_timer timer = curfew_timer_start(NULL, curfew_in(AMPLE), count, &runs);
    begin_round(&duel, timer);
    curfew_timer_move(timer, curfew_in(AMPLE + (round % 2 ? AMPLE : -AMPLE / 2)));
    const int64_t mine = stop(timer);
    assert_int_equal(mine + finish_round(&duel), -ESTALE);
    wins += mine == 0;
  }
  close_duel(&duel);
  assert_in_range(wins, 1, 4999);
}

static curfew_timer parents;
static atomic_int parents_runs;
static atomic_bool churning;

static void *start_and_stop(void *unused) {
  (void)unused;
  static atomic_int runs;
  for (int64_t i = 0; churning; i++) {
    curfew_timer_stop(curfew_timer_start(NULL, curfew_in(i % 100000), count, &runs));
  }
  return NULL;
}

static void use_timers_after_a_fork(void) {
  REQUIRE(curfew_timer_stop(parents) == -ESTALE);
  const int before = parents_runs;
  atomic_int runs = 0;
  REQUIRE(curfew_timer_start(NULL, curfew_in(CURFEW_MS(5)), count, &runs) > 0);
  while (runs == 0) {
    plain_sleep(CURFEW_US(200));
  }
  REQUIRE(parents_runs == before);
}

TEST(a_forked_child_has_timers_of_its_own) {
  if (SANITIZED) {
    skip(); /* their run-times can't start threads in the child of a busy process */
  }
  parents = curfew_timer_start_with(NULL, curfew_now(), count, &parents_runs,
                                    TIMER_OPTS(.period = CURFEW_MS(1)));
  curfew_timer_stop(curfew_timer_start(NULL, curfew_never(), count, NULL));
  churning = true;
  const pthread_t churner = start_thread(start_and_stop, NULL);
  for (int i = 0; i < 15; i++) {
    run_in_child(use_timers_after_a_fork);
  }
  churning = false;
  join_thread(churner);
  const int so_far = parents_runs;
  assert_eventually(parents_runs > so_far);
  assert_int_not_equal(curfew_timer_stop_wait(parents), -ESTALE);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(the_thread_starts_on_first_use),
      cmocka_unit_test(no_timer_is_early_even_after_a_busy_callback),
      cmocka_unit_test(an_earlier_timer_wakes_a_driver_that_is_asleep),
      cmocka_unit_test(after_the_waiting_stop_the_argument_can_be_freed),
      cmocka_unit_test(a_callback_is_refused_only_the_calls_that_would_wait),
      cmocka_unit_test(a_timer_either_stops_or_fires),
      cmocka_unit_test(of_two_stoppers_exactly_one_wins),
      cmocka_unit_test(a_forked_child_has_timers_of_its_own),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
