/* Timers on a loop that the test dispatches. */
#include "support/isolation.h"
#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

#include <stdlib.h>
#include <sys/epoll.h>

#define TIMER_OPTS(...) CURFEW_OPTS(curfew_timer_opts, __VA_ARGS__)

static curfew_loop *loop;

static bool loop_is_readable(int wait_ms) {
  return poll(&(struct pollfd){.fd = curfew_loop_fd(loop), .events = POLLIN}, 1, wait_ms) == 1;
}

/* Returns how many wake-ups it took. */
static int run_callbacks(int wanted) {
  int wakes = 0;
  for (int ran = 0; ran < wanted; wakes++) {
    assert_true(loop_is_readable(10000));
    ran += curfew_loop_dispatch(loop);
  }
  return wakes;
}

static void count(void *runs) { ++*(int *)runs; }

TEST(a_loop_starts_no_thread_and_is_quiet_until_a_timer_is_due) {
  assert_int_equal(curfew_loop_new(&loop), 0);
  assert_int_equal(curfew_loop_dispatch(loop), 0);
  assert_false(loop_is_readable(0));
  int runs = 0;
  const int64_t start = clock_ns();
  curfew_timer_start(loop, curfew_in(CURFEW_MS(20)), count, &runs);
  assert_int_equal(run_callbacks(1), 1);
  assert_took(start, CURFEW_MS(20));
  assert_false(loop_is_readable(0));
  assert_int_equal(count_threads_named("curfew"), 0);
}

struct planned {
  curfew_timer timer;
  int64_t deadline;
  int order;
};

static const struct planned *previous;
static int out_of_order;

static void check_order(void *argument) {
  const struct planned *plan = argument;
  out_of_order += clock_ns() < plan->deadline || curfew_timer_current() != plan->timer ||
                  (previous != NULL &&
                   (plan->deadline < previous->deadline ||
                    (plan->deadline == previous->deadline && plan->order < previous->order)));
  previous = plan;
}

TEST(timers_fire_by_deadline_then_by_when_they_were_armed) {
  enum { TIMERS = 5000 };
  static struct planned plans[TIMERS];
  uint64_t seed = 1;
  const int64_t base = clock_ns() - CURFEW_MS(5);
  for (int order = 0; order < 4 * TIMERS; order++) {
    struct planned *plan = &plans[order < TIMERS ? order : (int)(next_random(&seed) % TIMERS)];
    plan->deadline = base + (int64_t)(next_random(&seed) % 200) * 250007;
    plan->order = order;
    const curfew_deadline at = {plan->deadline};
    if (order >= TIMERS && order % 2 == 0) {
      assert_int_equal(curfew_timer_move(plan->timer, at), 0);
      continue;
    }
    assert_int_equal(curfew_timer_stop(plan->timer), order < TIMERS ? -EINVAL : 0);
    plan->timer = curfew_timer_start(loop, at, check_order, plan);
  }
  run_callbacks(TIMERS);
  assert_int_equal(out_of_order, 0);
  assert_int_equal(curfew_timer_current(), 0);
}

static struct planned by_threads[3];

static void *arm_in_turn(void *argument) {
  struct planned *plan = argument;
  plan->timer = curfew_timer_start(loop, (curfew_deadline){plan->deadline}, check_order, plan);
  return NULL;
}

TEST(ties_follow_the_arming_order_across_threads) {
  previous = NULL;
  const int64_t deadline = clock_ns() + CURFEW_MS(5);
  for (int i = 0; i < 3; i++) {
    by_threads[i] = (struct planned){.deadline = deadline, .order = i};
  }
  arm_in_turn(&by_threads[0]);
  join_thread(start_thread(arm_in_turn, &by_threads[1]));
  arm_in_turn(&by_threads[2]);
  run_callbacks(3);
  assert_int_equal(out_of_order, 0);
}

static int stop_result;

static void stop_other(void *timer) { stop_result = curfew_timer_stop(*(curfew_timer *)timer); }

TEST(a_timer_stopped_by_one_due_with_it_never_runs) {
  const curfew_deadline both = curfew_in(CURFEW_MS(1));
  int runs = 0;
  curfew_timer b = 0;
  curfew_timer_start(loop, both, stop_other, &b);
  b = curfew_timer_start(loop, both, count, &runs);
  run_callbacks(1);
  assert_int_equal(stop_result, 0);
  assert_int_equal(curfew_loop_dispatch(loop), 0);
  assert_int_equal(runs, 0);
}

TEST(a_periodic_timer_may_stop_itself) {
  curfew_timer self = 0;
  self = curfew_timer_start_with(loop, curfew_now(), stop_other, &self, TIMER_OPTS(.period = 1));
  run_callbacks(1);
  assert_int_equal(stop_result, -EALREADY);
  assert_int_equal(curfew_loop_dispatch(loop), 0);
  assert_int_equal(curfew_timer_stop(self), -ESTALE);
  assert_int_equal(curfew_timer_move(self, curfew_now()), -ESTALE);
  assert_int_equal(curfew_timer_missed(self), -ESTALE);
}

TEST(a_periodic_timer_keeps_to_its_grid_and_counts_missed_ticks) {
  /* It began ten and a half hours ago, so lateness can't change the count. */
  const curfew_duration hour = CURFEW_SEC(3600);
  int runs = 0;
  curfew_timer timer = curfew_timer_start_with(loop, curfew_in(-hour * 21 / 2), count, &runs,
                                               TIMER_OPTS(.period = hour));
  run_callbacks(1);
  assert_int_equal(curfew_timer_missed(timer), 10);
  assert_int_equal(curfew_timer_stop(timer), 0);

  runs = 0;
  const curfew_duration period = CURFEW_MS(2);
  const curfew_deadline first = curfew_now();
  timer = curfew_timer_start_with(loop, first, count, &runs, TIMER_OPTS(.period = period));
  while (runs < 30) {
    assert_true(loop_is_readable(10000));
    const int64_t before = clock_ns();
    if (curfew_loop_dispatch(loop) == 1) {
      const int64_t tick = runs - 1 + curfew_timer_missed(timer);
      assert_in_range(tick, (before - first.ns) / period, (clock_ns() - first.ns) / period);
    }
    plain_sleep(runs % 10 == 0 ? 5 * period : period / 3);
  }
  assert_true(curfew_timer_missed(timer) >= 8);
  assert_int_equal(curfew_timer_stop(timer), 0);
}

static void again_until_five(void *runs) {
  if (++*(int *)runs < 5) {
    stop_result = curfew_timer_move(curfew_timer_current(), (curfew_deadline){0});
  }
  assert_int_equal(curfew_loop_dispatch(loop), -EBUSY);
  assert_int_equal(curfew_loop_free(loop), -EBUSY);
}

TEST(a_timer_that_keeps_moving_itself_cannot_hold_the_caller_or_lose_an_edge) {
  const int epoll = epoll_create1(0);
  struct epoll_event event = {.events = EPOLLIN | EPOLLET};
  assert_int_equal(epoll_ctl(epoll, EPOLL_CTL_ADD, curfew_loop_fd(loop), &event), 0);
  int runs = 0;
  curfew_timer_start(loop, curfew_now(), again_until_five, &runs);
  while (runs < 5) {
    assert_int_equal(epoll_wait(epoll, &event, 1, 10000), 1);
    assert_in_range(curfew_loop_dispatch(loop), 0, 3);
  }
  assert_int_equal(stop_result, 0);
  close(epoll);
}

static void expect_on_time(void *deadline) { out_of_order += clock_ns() < *(int64_t *)deadline; }

TEST(slack_lets_wake_ups_coalesce_and_is_never_early) {
  static int64_t deadlines[100];
  for (size_t i = 0; i < COUNT_OF(deadlines); i++) {
    deadlines[i] = clock_ns() + CURFEW_US(400) * (int64_t)i;
    curfew_timer_start_with(loop, (curfew_deadline){deadlines[i]}, expect_on_time, &deadlines[i],
                            TIMER_OPTS(.slack = CURFEW_MS(50)));
  }
  assert_in_range(run_callbacks(COUNT_OF(deadlines)), 1, 10);
  assert_int_equal(out_of_order, 0);
}

static void use_the_inherited_loop(void) {
  int runs = 0;
  REQUIRE(curfew_timer_start(loop, curfew_now(), count, &runs) > 0);
  REQUIRE(loop_is_readable(10000));
  REQUIRE(curfew_loop_dispatch(loop) == 1 && runs == 1);
}

TEST(a_forked_child_uses_the_loop_without_disturbing_the_parent) {
  int runs = 0;
  curfew_timer_start(loop, curfew_now(), count, &runs);
  run_in_child(use_the_inherited_loop);
  run_callbacks(1);
  assert_int_equal(runs, 1);
}

TEST(bad_arguments_are_refused) {
  int runs = 0;
  const curfew_deadline now = curfew_now();
  assert_int_equal(curfew_timer_start_with(loop, now, count, &runs, TIMER_OPTS(.period = -1)),
                   -EINVAL);
  assert_int_equal(curfew_timer_start_with(loop, now, count, &runs, TIMER_OPTS(.slack = -1)),
                   -EINVAL);
  assert_int_equal(curfew_timer_start_with(loop, now, count, &runs, &(curfew_timer_opts){0}),
                   -EINVAL);
  CURFEW_SCOPE(scope, AMPLE, NULL);
  assert_int_equal(curfew_timer_stop(scope), -EINVAL);
  assert_int_equal(curfew_timer_move(-ENOMEM, now), -EINVAL);
  assert_int_equal(curfew_loop_new(NULL), -EINVAL);
  assert_int_equal(curfew_loop_fd(NULL), -EINVAL);
  assert_int_equal(curfew_loop_dispatch(NULL), -EINVAL);
  assert_int_equal(curfew_loop_free(NULL), 0);
}

TEST(freeing_a_loop_drops_its_timers_and_closes_its_fd) {
  const int fds = count_fds();
  int runs = 0;
  const curfew_timer plain = curfew_timer_start(loop, curfew_now(), count, &runs);
  curfew_timer_start_with(loop, curfew_never(), count, &runs, TIMER_OPTS(.name = "named"));
  curfew_timer_stop(curfew_timer_start(loop, curfew_in(AMPLE), count, &runs));
  assert_int_equal(curfew_loop_free(loop), 2);
  assert_int_equal(curfew_timer_stop(plain), -ESTALE);
  assert_int_equal(count_fds(), fds - 1);

  assert_int_equal(curfew_loop_new(&loop), 0);
  curfew_timer_start(loop, curfew_now(), count, &runs);
  run_callbacks(1);
  assert_int_equal(runs, 1);
  assert_int_equal(curfew_loop_free(loop), 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_loop_starts_no_thread_and_is_quiet_until_a_timer_is_due),
      cmocka_unit_test(timers_fire_by_deadline_then_by_when_they_were_armed),
      cmocka_unit_test(ties_follow_the_arming_order_across_threads),
      cmocka_unit_test(a_timer_stopped_by_one_due_with_it_never_runs),
      cmocka_unit_test(a_periodic_timer_may_stop_itself),
      cmocka_unit_test(a_periodic_timer_keeps_to_its_grid_and_counts_missed_ticks),
      cmocka_unit_test(a_timer_that_keeps_moving_itself_cannot_hold_the_caller_or_lose_an_edge),
      cmocka_unit_test(slack_lets_wake_ups_coalesce_and_is_never_early),
      cmocka_unit_test(a_forked_child_uses_the_loop_without_disturbing_the_parent),
      cmocka_unit_test(bad_arguments_are_refused),
      cmocka_unit_test(freeing_a_loop_drops_its_timers_and_closes_its_fd),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
