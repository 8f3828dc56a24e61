#include "support/testing.h"
#include "support/threads.h"

#include <stdatomic.h>

static curfew_mutex *mutex;
static curfew_cond *cond;
static curfew_rwlock *rwlock;
static curfew_semaphore *semaphore;
static curfew_wait_group *group;
static atomic_bool running;

enum { THREADS = 6 };

/* Runs `body` on several threads while `meanwhile` runs here, and sums their results. */
static intptr_t crowd(void *(*body)(void *), void (*meanwhile)(void)) {
  pthread_t threads[THREADS];
  running = true;
  for (intptr_t i = 0; i < THREADS; i++) {
    threads[i] = start_thread(body, (void *)(i + 1));
  }
  meanwhile();
  running = false;
  intptr_t sum = 0;
  for (int i = 0; i < THREADS; i++) {
    sum += join_thread(threads[i]);
  }
  return sum;
}

static curfew_duration brief(uint64_t *seed) {
  return (int64_t)(next_random(seed) % CURFEW_US(200));
}

TEST(bad_arguments_are_refused) {
  assert_int_equal(curfew_mutex_new(&mutex) | curfew_cond_new(&cond) | curfew_rwlock_new(&rwlock) |
                       curfew_semaphore_new(0, &semaphore) | curfew_wait_group_new(&group),
                   0);
  assert_int_equal(curfew_mutex_new(NULL), -EINVAL);
  assert_int_equal(curfew_mutex_lock(NULL), -EINVAL);
  assert_int_equal(curfew_mutex_free(NULL), 0);
  assert_int_equal(curfew_mutex_unlock(mutex), -EPERM);
  assert_int_equal(curfew_cond_wait(cond, mutex), -EPERM);
  assert_int_equal(curfew_cond_wait(cond, NULL), -EINVAL);
  assert_int_equal(curfew_rwlock_read_unlock(rwlock), -EPERM);
  assert_int_equal(curfew_rwlock_write_unlock(rwlock), -EPERM);
  assert_int_equal(curfew_semaphore_new(-1, &semaphore), -EINVAL);
  assert_int_equal(curfew_semaphore_acquire(semaphore, 0), -EINVAL);
  assert_int_equal(curfew_semaphore_release(semaphore, INT64_MAX), 0);
  assert_int_equal(curfew_semaphore_release(semaphore, 1), -EOVERFLOW);
  assert_int_equal(curfew_semaphore_try_acquire(semaphore, INT64_MAX), 0);
  assert_int_equal(curfew_wait_group_done(group), -ERANGE);
}

TEST(a_stopped_scope_takes_nothing_though_it_is_free) {
  curfew_semaphore_release(semaphore, 1);
  assert_times_out(0, curfew_mutex_lock(mutex));
  assert_times_out(0, curfew_rwlock_read_lock(rwlock));
  assert_times_out(0, curfew_semaphore_acquire(semaphore, 1));
  assert_times_out(0, curfew_wait_group_wait(group));
  assert_int_equal(curfew_semaphore_try_acquire(semaphore, 1), 0);
}

static void *hold_the_mutex(void *held) {
  curfew_mutex_lock(mutex);
  *(atomic_bool *)held = true;
  while (running) {
    plain_sleep(CURFEW_MS(1));
  }
  return AS_RESULT(curfew_mutex_lock(mutex) == -EDEADLK && curfew_mutex_unlock(mutex) == 0);
}

TEST(waiting_for_a_mutex_obeys_the_scope) {
  atomic_bool held = false;
  running = true;
  const pthread_t holder = start_thread(hold_the_mutex, &held);
  assert_eventually(held);
  assert_times_out(CURFEW_MS(5), curfew_mutex_lock(mutex));
  assert_cancel_ends(curfew_mutex_lock(mutex));
  assert_int_equal(curfew_mutex_try_lock(mutex), -EAGAIN);
  assert_int_equal(curfew_mutex_unlock(mutex), -EPERM);
  assert_int_equal(curfew_mutex_free(mutex), -EBUSY);
  running = false;
  assert_true(join_thread(holder));
}

static intptr_t guarded;
static atomic_int gave_up;

static void *increment_impatiently(void *number) {
  uint64_t seed = (uint64_t)number;
  intptr_t increments = 0;
  while (running) {
    /* Half never give up, so a lost wake-up would leave them asleep. */
    CURFEW_SCOPE(scope, (intptr_t)number % 2 ? brief(&seed) : CURFEW_FOREVER, NULL);
    if (curfew_mutex_lock(mutex) != 0) {
      gave_up++;
      continue;
    }
    const intptr_t before = guarded;
    spin_for(CURFEW_US(20));
    guarded = before + 1;
    increments++;
    curfew_mutex_unlock(mutex);
  }
  return AS_RESULT(increments);
}

static void take_turns_with_the_crowd(void) {
  for (int i = 0; i < 20 || gave_up == 0; i++) {
    CURFEW_SCOPE(scope, 5 * GENEROUS, NULL);
    plain_sleep(CURFEW_MS(2));
    assert_int_equal(curfew_mutex_lock(mutex), 0);
    curfew_mutex_unlock(mutex);
  }
}

TEST(a_mutex_excludes_among_timeouts_and_starves_nobody) {
  const intptr_t increments = crowd(increment_impatiently, take_turns_with_the_crowd);
  assert_int_equal(increments, guarded);
}

TEST(a_condition_wait_returns_with_the_mutex_held) {
  curfew_mutex_lock(mutex);
  assert_times_out(CURFEW_MS(5), curfew_cond_wait(cond, mutex));
  assert_cancel_ends(curfew_cond_wait(cond, mutex));
  assert_int_equal(curfew_mutex_unlock(mutex), 0);
  assert_int_equal(curfew_cond_signal(cond), 0);
}

static void *count_wakes(void *number) {
  uint64_t seed = (uint64_t)number;
  intptr_t wakes = 0;
  curfew_mutex_lock(mutex);
  while (running) {
    CURFEW_SCOPE(scope, CURFEW_US(5) + brief(&seed), NULL);
    const int result = curfew_cond_wait(cond, mutex);
    wakes += result == 0;
    gave_up += result == -ETIMEDOUT;
  }
  curfew_mutex_unlock(mutex);
  return AS_RESULT(wakes);
}

static intptr_t handed_out;

static void signal_often(void) {
  for (int i = 0; handed_out < 1000 || gave_up == 0; i++) {
    handed_out += i % 10 == 0 ? curfew_cond_broadcast(cond) : curfew_cond_signal(cond);
    plain_sleep(CURFEW_US(1));
  }
}

TEST(a_waiter_that_times_out_swallows_no_signal) {
  gave_up = 0;
  const intptr_t wakes = crowd(count_wakes, signal_often);
  assert_int_equal(wakes, handed_out);
}

static void *take_permits(void *number) {
  uint64_t seed = (uint64_t)number;
  intptr_t taken = 0;
  while (running) {
    CURFEW_SCOPE(scope, CURFEW_US(5) + brief(&seed), NULL);
    const int64_t wanted = 1 + (intptr_t)number % 3;
    const int result = curfew_semaphore_acquire(semaphore, wanted);
    taken += result == 0 ? wanted : 0;
    gave_up += result != 0;
  }
  return AS_RESULT(taken);
}

static void release_often(void) {
  for (handed_out = 0; handed_out < 1000 || gave_up == 0; handed_out++) {
    curfew_semaphore_release(semaphore, 1);
    plain_sleep(CURFEW_US(1));
  }
}

TEST(a_waiter_that_times_out_swallows_no_permit) {
  assert_times_out(CURFEW_MS(5), curfew_semaphore_acquire(semaphore, 1));
  assert_cancel_ends(curfew_semaphore_acquire(semaphore, 1));
  gave_up = 0;
  intptr_t taken = crowd(take_permits, release_often);
  while (curfew_semaphore_try_acquire(semaphore, 1) == 0) {
    taken++;
  }
  assert_int_equal(taken, handed_out);
}

static void *write_under(void *token) {
  CURFEW_SCOPE(scope, AMPLE, SCOPE_OPTS(.parent = *(curfew_token *)token));
  const int result = curfew_rwlock_write_lock(rwlock);
  return AS_RESULT(result != 0 ? result : curfew_rwlock_write_unlock(rwlock));
}

static bool readers_are_held_back(void) {
  return curfew_rwlock_try_read_lock(rwlock) == -EAGAIN || curfew_rwlock_read_unlock(rwlock) != 0;
}

TEST(a_waiting_writer_holds_back_new_readers_until_it_gives_up) {
  curfew_token token = curfew_token_new(CURFEW_FOREVER, NULL);
  assert_int_equal(curfew_rwlock_read_lock(rwlock), 0);
  assert_int_equal(curfew_rwlock_write_unlock(rwlock), -EPERM);
  const pthread_t writer = start_thread(write_under, &token);
  assert_eventually(readers_are_held_back());
  assert_times_out(CURFEW_MS(5), curfew_rwlock_read_lock(rwlock));

  struct canceller *canceller = cancel_later(token, CURFEW_MS(10));
  assert_int_equal(curfew_rwlock_read_lock(rwlock), 0);
  assert_int_equal(join_thread(writer), -ECANCELED);
  join_canceller(canceller);
  curfew_token_release(token, NULL);
  assert_int_equal(curfew_rwlock_free(rwlock), -EBUSY);
  assert_int_equal(curfew_rwlock_read_unlock(rwlock) | curfew_rwlock_read_unlock(rwlock), 0);
  assert_int_equal(curfew_rwlock_try_write_lock(rwlock), 0);
  assert_int_equal(curfew_rwlock_read_unlock(rwlock), -EPERM);
  assert_int_equal(curfew_rwlock_write_unlock(rwlock), 0);
}

static void *read_endlessly(void *unused) {
  (void)unused;
  intptr_t torn = 0;
  while (running && curfew_rwlock_read_lock(rwlock) == 0) {
    torn += guarded % 2;
    plain_sleep(CURFEW_US(100));
    curfew_rwlock_read_unlock(rwlock);
  }
  return AS_RESULT(torn);
}

static void write_often(void) {
  for (int i = 0; i < 50; i++) {
    CURFEW_SCOPE(scope, 5 * GENEROUS, NULL);
    assert_int_equal(curfew_rwlock_write_lock(rwlock), 0);
    guarded++;
    plain_sleep(CURFEW_US(100));
    guarded++;
    curfew_rwlock_write_unlock(rwlock);
  }
}

TEST(overlapping_readers_do_not_starve_a_writer) {
  guarded = 0;
  assert_int_equal(crowd(read_endlessly, write_often), 0);
}

static void *finish_and_wait(void *unused) {
  (void)unused;
  return AS_RESULT(curfew_wait_group_done(group) | curfew_wait_group_wait(group));
}

static void finish_last(void) {
  assert_times_out(CURFEW_MS(5), curfew_wait_group_wait(group));
  assert_cancel_ends(curfew_wait_group_wait(group));
  assert_int_equal(curfew_wait_group_free(group), -EBUSY);
  assert_int_equal((intptr_t)finish_and_wait(NULL), 0);
}

TEST(a_wait_group_wakes_everyone_at_zero) {
  assert_int_equal(curfew_wait_group_add(group, THREADS + 1), 0);
  assert_int_equal(crowd(finish_and_wait, finish_last), 0);
}

static void *lock_and_end(void *abandoned) { return AS_RESULT(curfew_mutex_lock(abandoned)); }

static void *be_a_stranger_to(void *abandoned) {
  CURFEW_SCOPE(scope, CURFEW_MS(5), NULL);
  return AS_RESULT(curfew_mutex_lock(abandoned) == -ETIMEDOUT &&
                   curfew_mutex_unlock(abandoned) == -EPERM);
}

TEST(a_later_thread_is_not_taken_for_one_that_ended_with_the_mutex) {
  static curfew_mutex *abandoned;
  assert_int_equal(curfew_mutex_new(&abandoned), 0);
  assert_int_equal(join_thread(start_thread(lock_and_end, abandoned)), 0);
  assert_true(join_thread(start_thread(be_a_stranger_to, abandoned)));
}

TEST(idle_objects_can_be_freed) {
  assert_int_equal(curfew_mutex_free(mutex) | curfew_cond_free(cond) | curfew_rwlock_free(rwlock) |
                       curfew_semaphore_free(semaphore) | curfew_wait_group_free(group),
                   0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(bad_arguments_are_refused),
      cmocka_unit_test(a_stopped_scope_takes_nothing_though_it_is_free),
      cmocka_unit_test(waiting_for_a_mutex_obeys_the_scope),
      cmocka_unit_test(a_mutex_excludes_among_timeouts_and_starves_nobody),
      cmocka_unit_test(a_condition_wait_returns_with_the_mutex_held),
      cmocka_unit_test(a_waiter_that_times_out_swallows_no_signal),
      cmocka_unit_test(a_waiter_that_times_out_swallows_no_permit),
      cmocka_unit_test(a_waiting_writer_holds_back_new_readers_until_it_gives_up),
      cmocka_unit_test(overlapping_readers_do_not_starve_a_writer),
      cmocka_unit_test(a_wait_group_wakes_everyone_at_zero),
      cmocka_unit_test(a_later_thread_is_not_taken_for_one_that_ended_with_the_mutex),
      cmocka_unit_test(idle_objects_can_be_freed),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
