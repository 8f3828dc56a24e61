/* Conditions, semaphores, locks and futexes last their virtual length, on either clock. The
 * launcher's tests run this again with the clocks far from the real ones. */
#include "virtual.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <mqueue.h>
#include <semaphore.h>
#include <stdio.h>
#include <sys/sem.h>
#include <threads.h>

static const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC};
#define FOR_EACH_CLOCK(clock)                                                                      \
  for (const clockid_t *(clock) = clocks; (clock) != clocks + 2; ++(clock))

TEST(a_condition_times_out_on_its_own_clock_or_the_given_one) {
  FOR_EACH_CLOCK(clock) {
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_condattr_t attributes;
    pthread_cond_t cond;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, *clock);
    pthread_cond_init(&cond, &attributes);
    pthread_mutex_lock(&mutex);
    assert_takes(HOUR, pthread_cond_timedwait(&cond, &mutex, IN_AN_HOUR(*clock)), ETIMEDOUT);
    FOR_EACH_CLOCK(given) {
      assert_takes(HOUR, pthread_cond_clockwait(&cond, &mutex, *given, IN_AN_HOUR(*given)),
                   ETIMEDOUT);
    }
    assert_takes(0, pthread_cond_timedwait(&cond, &mutex, &(struct timespec){1, 0}), ETIMEDOUT);
    assert_takes(0, pthread_cond_timedwait(&cond, &mutex, &(struct timespec){1, -1}), EINVAL);
    pthread_mutex_unlock(&mutex);
  }
}

static pthread_mutex_t shared_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t shared_cond = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t shared_rwlock = PTHREAD_RWLOCK_INITIALIZER;

static void *signal_in_a_minute(void *unused) {
  sleep(60);
  pthread_mutex_lock(&shared_mutex);
  pthread_cond_signal(&shared_cond);
  pthread_mutex_unlock(&shared_mutex);
  return unused;
}

static void *hold_the_mutex_for_two_hours(void *unused) {
  pthread_mutex_lock(&shared_mutex);
  sleep(2 * HOUR_S);
  pthread_mutex_unlock(&shared_mutex);
  return unused;
}

static void wait_on_the_condition_beside(void *(*other)(void *), int64_t length, int result) {
  pthread_t thread;
  const int64_t start = clock_ns();
  pthread_mutex_lock(&shared_mutex);
  pthread_create(&thread, NULL, other, NULL);
  assert_int_equal(pthread_cond_timedwait(&shared_cond, &shared_mutex, IN_AN_HOUR(CLOCK_REALTIME)),
                   result);
  assert_took(start, length);
  pthread_mutex_unlock(&shared_mutex);
  pthread_join(thread, NULL);
}

TEST(a_signal_ends_a_condition_wait_at_its_own_time) {
  wait_on_the_condition_beside(signal_in_a_minute, CURFEW_SEC(60), 0);
}

TEST(a_timed_out_waiter_that_needs_its_mutex_back_does_not_stop_the_clock) {
  wait_on_the_condition_beside(hold_the_mutex_for_two_hours, 2 * HOUR, ETIMEDOUT);
}

TEST(a_semaphore_times_out) {
  sem_t semaphore;
  sem_init(&semaphore, 0, 0);
  assert_fails_after(HOUR, sem_timedwait(&semaphore, IN_AN_HOUR(CLOCK_REALTIME)), ETIMEDOUT);
  FOR_EACH_CLOCK(clock) {
    assert_fails_after(HOUR, sem_clockwait(&semaphore, *clock, IN_AN_HOUR(*clock)), ETIMEDOUT);
  }
  sem_post(&semaphore);
  assert_takes(0, sem_timedwait(&semaphore, &(struct timespec){1, 0}), 0);
}

TEST(a_futex_wait_times_out_relative_or_absolute) {
  uint32_t word = 0;
  assert_fails_after(HOUR, syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &AN_HOUR), ETIMEDOUT);
  assert_fails_after(HOUR, syscall(SYS_futex, &word, FUTEX_WAIT, 0, &AN_HOUR), ETIMEDOUT);
  assert_fails_after(0, syscall(SYS_futex, &word, FUTEX_WAIT, 1, &AN_HOUR), EAGAIN);
  FOR_EACH_CLOCK(clock) {
    const int operation = FUTEX_WAIT_BITSET | (*clock == CLOCK_REALTIME ? FUTEX_CLOCK_REALTIME : 0);
    assert_fails_after(HOUR, syscall(SYS_futex, &word, operation, 0, IN_AN_HOUR(*clock), NULL, ~0),
                       ETIMEDOUT);
  }
}

TEST(a_wait_on_several_futexes_times_out) {
#ifdef FUTEX_WAITV_MAX
  uint32_t word = 0;
  struct futex_waitv waiter = {.uaddr = (uintptr_t)&word, .flags = FUTEX_32};
  if (syscall(SYS_futex_waitv, NULL, 0, 0, NULL, 0) == -1 && errno == EINVAL) {
    FOR_EACH_CLOCK(clock) {
      assert_fails_after(HOUR, syscall(SYS_futex_waitv, &waiter, 1, 0, IN_AN_HOUR(*clock), *clock),
                         ETIMEDOUT);
    }
    return;
  }
#endif
  skip(); /* it needs Linux 5.16 */
}

static pthread_mutex_t inheriting_mutex;
static sem_t let_go;

static void *hold_the_locks(void *unused) {
  pthread_mutex_lock(&shared_mutex);
  pthread_mutex_lock(&inheriting_mutex);
  pthread_rwlock_wrlock(&shared_rwlock);
  sem_wait(&let_go);
  pthread_rwlock_unlock(&shared_rwlock);
  pthread_mutex_unlock(&inheriting_mutex);
  pthread_mutex_unlock(&shared_mutex);
  return unused;
}

TEST(locks_and_joins_time_out) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
  pthread_mutex_init(&inheriting_mutex, &attributes);
  sem_init(&let_go, 0, 0);
  pthread_t holder;
  pthread_create(&holder, NULL, hold_the_locks, NULL);
  sleep(60);
  const clockid_t wall = CLOCK_REALTIME;
  pthread_rwlock_t *lock = &shared_rwlock;
  assert_takes(HOUR, pthread_mutex_timedlock(&shared_mutex, IN_AN_HOUR(wall)), ETIMEDOUT);
  assert_takes(HOUR, pthread_mutex_timedlock(&inheriting_mutex, IN_AN_HOUR(wall)), ETIMEDOUT);
  assert_takes(HOUR, pthread_rwlock_timedrdlock(lock, IN_AN_HOUR(wall)), ETIMEDOUT);
  assert_takes(HOUR, pthread_rwlock_timedwrlock(lock, IN_AN_HOUR(wall)), ETIMEDOUT);
  assert_takes(HOUR, pthread_timedjoin_np(holder, NULL, IN_AN_HOUR(wall)), ETIMEDOUT);
  FOR_EACH_CLOCK(on) {
    assert_takes(HOUR, pthread_mutex_clocklock(&shared_mutex, *on, IN_AN_HOUR(*on)), ETIMEDOUT);
    assert_takes(HOUR, pthread_rwlock_clockrdlock(lock, *on, IN_AN_HOUR(*on)), ETIMEDOUT);
    assert_takes(HOUR, pthread_rwlock_clockwrlock(lock, *on, IN_AN_HOUR(*on)), ETIMEDOUT);
    assert_takes(HOUR, pthread_clockjoin_np(holder, NULL, *on, IN_AN_HOUR(*on)), ETIMEDOUT);
  }
  sem_post(&let_go);
  pthread_join(holder, NULL);
}

TEST(c11_waits_time_out) {
  mtx_t mutex;
  cnd_t cond;
  mtx_init(&mutex, mtx_timed);
  cnd_init(&cond);
  mtx_lock(&mutex);
  assert_takes(HOUR, cnd_timedwait(&cond, &mutex, IN_AN_HOUR(CLOCK_REALTIME)), thrd_timedout);
  assert_takes(HOUR, mtx_timedlock(&mutex, IN_AN_HOUR(CLOCK_REALTIME)), thrd_timedout);
  assert_takes(HOUR, thrd_sleep(&AN_HOUR, NULL), 0);
}

TEST(a_system_v_semaphore_times_out_unless_told_not_to_wait) {
  const int id = semget(IPC_PRIVATE, 1, 0600);
  if (id < 0) {
    skip(); /* the kernel has no System V IPC */
  }
  const int64_t start = clock_ns();
  const int refused = semtimedop(id, &(struct sembuf){0, -1, IPC_NOWAIT}, 1, &AN_HOUR) ? errno : 0;
  const int expired = semtimedop(id, &(struct sembuf){0, -1, 0}, 1, &AN_HOUR) ? errno : 0;
  semctl(id, 0, IPC_RMID);
  assert_int_equal(refused, EAGAIN);
  assert_int_equal(expired, EAGAIN);
  assert_took(start, HOUR);
}

TEST(a_message_queue_times_out) {
  char name[64];
  snprintf(name, sizeof name, "/curfew-warp-%d", getpid());
  const mqd_t queue =
      mq_open(name, O_RDWR | O_CREAT, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 1});
  if (queue < 0) {
    skip(); /* the kernel has no message queues */
  }
  mq_unlink(name);
  char byte = 0;
  const clockid_t wall = CLOCK_REALTIME;
  assert_fails_after(HOUR, mq_timedreceive(queue, &byte, 1, NULL, IN_AN_HOUR(wall)), ETIMEDOUT);
  assert_takes(0, mq_timedsend(queue, &byte, 1, 0, IN_AN_HOUR(wall)), 0);
  assert_fails_after(HOUR, mq_timedsend(queue, &byte, 1, 0, IN_AN_HOUR(wall)), ETIMEDOUT);
  mq_close(queue);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_condition_times_out_on_its_own_clock_or_the_given_one),
      cmocka_unit_test(a_signal_ends_a_condition_wait_at_its_own_time),
      cmocka_unit_test(a_timed_out_waiter_that_needs_its_mutex_back_does_not_stop_the_clock),
      cmocka_unit_test(a_semaphore_times_out),
      cmocka_unit_test(a_futex_wait_times_out_relative_or_absolute),
      cmocka_unit_test(a_wait_on_several_futexes_times_out),
      cmocka_unit_test(locks_and_joins_time_out),
      cmocka_unit_test(c11_waits_time_out),
      cmocka_unit_test(a_system_v_semaphore_times_out_unless_told_not_to_wait),
      cmocka_unit_test(a_message_queue_times_out),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
