/* A process with many threads, most of which the launcher doesn't look at before a jump. */
#include "virtual.h"

#include <linux/futex.h>
#include <poll.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/resource.h>

#define IDLERS (SANITIZED ? 50 : 200)
#define ROUNDS 8

static pthread_t start_thread(void *(*work)(void *), void *argument) {
  pthread_attr_t attributes;
  pthread_t thread;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, (size_t)256 * 1024);
  assert_int_equal(pthread_create(&thread, &attributes, work, argument), 0);
  pthread_attr_destroy(&attributes);
  return thread;
}

static sem_t dismissal;
static pthread_t idlers[IDLERS];

static void *idle(void *unused) {
  blocked(SIGUSR2);
  while (sem_wait(&dismissal) != 0) {
  }
  return unused;
}

static int gather(__attribute__((unused)) void **state) {
  sem_init(&dismissal, 0, 0);
  for (int i = 0; i < IDLERS; ++i) {
    idlers[i] = start_thread(idle, NULL);
  }
  return 0;
}

static int dismiss(__attribute__((unused)) void **state) {
  for (int i = 0; i < IDLERS; ++i) {
    sem_post(&dismissal);
  }
  for (int i = 0; i < IDLERS; ++i) {
    pthread_join(idlers[i], NULL);
  }
  return 0;
}

static struct sleeper {
  int64_t deadline, woke;
  int place;
} sleepers[20];
static atomic_int next_place;

static void *sleep_and_take_a_place(void *argument) {
  struct sleeper *self = argument;
  const struct timespec until = {self->deadline / CURFEW_SEC(1), self->deadline % CURFEW_SEC(1)};
  clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
  self->place = next_place++;
  self->woke = clock_ns();
  return NULL;
}

TEST(sleepers_wake_in_order_of_deadline_however_close_those_are) {
  const int count = COUNT_OF(sleepers);
  for (int64_t gap = CURFEW_MS(20); gap > 0; gap /= 200) {
    const int64_t first = clock_ns() + HOUR;
    pthread_t threads[COUNT_OF(sleepers)];
    next_place = 0;
    for (int i = count - 1; i >= 0; --i) {
      sleepers[i].deadline = first + i * gap;
      threads[i] = start_thread(sleep_and_take_a_place, &sleepers[i]);
    }
    for (int i = 0; i < count; ++i) {
      pthread_join(threads[i], NULL);
    }
    for (int i = 0; i < count; ++i) {
      assert_in_range(sleepers[i].woke - sleepers[i].deadline, 0, GENEROUS);
      /* On a machine so busy that one is 100 ms late, they stop waiting for each other. */
      if (sleepers[count - 1].woke - first < count * gap + CURFEW_MS(50)) {
        assert_int_equal(sleepers[i].place, i);
      }
    }
  }
}

TEST(a_wait_from_after_a_jump_lets_an_earlier_one_go_first_when_the_launcher_is_late) {
  const int64_t base = clock_ns() + HOUR;
  sleepers[0].deadline = base + CURFEW_MS(100);
  sleepers[1].deadline = base + CURFEW_MS(110);
  next_place = 0;
  const pthread_t older = start_thread(sleep_and_take_a_place, &sleepers[0]);
  plain_sleep(base - clock_ns());
  spin_for(CURFEW_MS(20));
  kill(getppid(), SIGSTOP);
  const pthread_t newer = start_thread(sleep_and_take_a_place, &sleepers[1]);
  spin_for(base + CURFEW_MS(130) - clock_ns());
  kill(getppid(), SIGCONT);
  pthread_join(older, NULL);
  pthread_join(newer, NULL);
  if (sleepers[0].woke - sleepers[0].deadline < CURFEW_MS(100)) {
    assert_int_equal(sleepers[0].place, 0);
  }
}

static void *tick(void *unused) {
  while (poll(NULL, 0, 60000) == 0) {
  }
  return unused;
}

TEST(the_threads_that_an_exec_ends_are_forgotten) {
  if (SANITIZED) {
    skip(); /* the sanitizers allow no threads in the child of a threaded process */
  }
  const pid_t child = fork();
  if (child == 0) {
    gather(NULL);
    start_thread(tick, NULL);
    sleep(630);
    execl("/bin/sleep", "sleep", "1h", NULL);
    _exit(1);
  }
  assert_child_succeeds(child);
}

/* Each way to wake a thread from a wait that the launcher takes on trust. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static sem_t semaphore;
static atomic_uint words[2];
static pthread_t worker;
static int replies[2];

static void reply(int signal) {
  (void)signal;
  if (write(replies[1], "x", 1) != 1) {
    abort();
  }
}

static void wait_on_condition(void) {
  pthread_mutex_lock(&mutex);
  pthread_cond_wait(&condition, &mutex);
  pthread_mutex_unlock(&mutex);
  reply(0);
}

static void wait_on_semaphore(void) {
  sem_wait(&semaphore);
  reply(0);
}

static void wait_on_futex(void) {
  syscall(SYS_futex, &words[0], FUTEX_WAIT_PRIVATE, 0, NULL);
  reply(0);
}

static void wait_for_signal(void) { pause(); }
static void sleep_until_signal(void) { sleep(1000 * HOUR_S); }

static void signal_condition(void) { pthread_cond_signal(&condition); }
static void broadcast(void) { pthread_cond_broadcast(&condition); }
static void post(void) { sem_post(&semaphore); }
static void wake_futex(void) { syscall(SYS_futex, &words[0], FUTEX_WAKE_PRIVATE, 1); }
static void signal_thread(void) { pthread_kill(worker, SIGUSR1); }
static void queue_signal(void) { pthread_sigqueue(worker, SIGUSR1, (union sigval){0}); }
static void signal_process(void) { kill(getpid(), SIGUSR2); }

static void requeue_and_wake(void) {
  syscall(SYS_futex, &words[0], FUTEX_CMP_REQUEUE_PRIVATE, 0, 1, &words[1], 0);
  sleep(60);
  syscall(SYS_futex, &words[1], FUTEX_WAKE_PRIVATE, 1);
}

struct way {
  void (*wait)(void);
  void (*wake)(void);
};

static void *serve(void *way) {
  setpriority(PRIO_PROCESS, gettid(), 19);
  if (((const struct way *)way)->wake == signal_process) {
    const sigset_t set = blocked(SIGUSR2); /* as it is in every other thread */
    pthread_sigmask(SIG_UNBLOCK, &set, NULL);
  }
  for (int round = 0; round < ROUNDS; ++round) {
    ((const struct way *)way)->wait();
  }
  return NULL;
}

TEST(a_thread_that_has_been_woken_and_has_yet_to_run_is_never_overtaken) {
  static struct way ways[] = {{wait_on_condition, signal_condition},
                              {wait_on_condition, broadcast},
                              {wait_on_semaphore, post},
                              {wait_on_futex, wake_futex},
                              {wait_for_signal, signal_thread},
                              {sleep_until_signal, queue_signal},
                              {sleep_until_signal, signal_process},
                              {wait_on_futex, requeue_and_wake}};
  assert_int_equal(sem_init(&semaphore, 0, 0), 0);
  on_signal(SIGUSR1, reply);
  on_signal(SIGUSR2, reply);
  blocked(SIGUSR2);
  /* On one processor, the launcher gets to look before the worker, which is nicer, gets to run. */
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(sched_getcpu(), &one);
  assert_int_equal(sched_setaffinity(0, sizeof one, &one), 0);
  assert_int_equal(sched_setaffinity(getppid(), sizeof one, &one), 0);
  for (struct way *way = ways; way != ways + COUNT_OF(ways); ++way) {
    worker = start_thread(serve, way);
    for (int round = 0; round < ROUNDS; ++round) {
      char byte = 0;
      sleep(60);
      way->wake();
      assert_int_equal(poll(&(struct pollfd){replies[0], POLLIN, 0}, 1, HOUR_S * 1000), 1);
      assert_int_equal(read(replies[0], &byte, 1), 1);
    }
    pthread_join(worker, NULL);
  }
}

static void *change_user(void *done) {
  for (int round = 0; round < 10; ++round) {
    sleep(60);
    const int64_t start = clock_ns();
    if (seteuid(geteuid()) != 0 || clock_ns() - start >= HOUR) {
      return NULL;
    }
  }
  sem_post(done);
  return NULL;
}

TEST(the_threads_that_libc_wakes_to_change_their_user_are_never_overtaken) {
  sem_t done;
  sem_init(&done, 0, 0);
  const pthread_t thread = start_thread(change_user, &done);
  while (sem_timedwait(&done, IN_AN_HOUR(CLOCK_REALTIME)) != 0) {
    assert_int_equal(errno, EINTR); /* by libc's signal */
  }
  pthread_join(thread, NULL);
}

static void *reply_once(void *unused) {
  reply(0);
  return unused;
}

TEST(a_new_thread_or_orphan_is_never_overtaken) {
  for (int round = 0; round < ROUNDS; ++round) {
    char byte = 0;
    sleep(60);
    if (round % 2 == 0) {
      pthread_detach(start_thread(reply_once, NULL));
    } else {
      const pid_t child = fork();
      if (child == 0 && fork() == 0) {
        reply(0);
      }
      if (child == 0) {
        _exit(0);
      }
      assert_child_succeeds(child);
    }
    assert_int_equal(poll(&(struct pollfd){replies[0], POLLIN, 0}, 1, HOUR_S * 1000), 1);
    assert_int_equal(read(replies[0], &byte, 1), 1);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(sleepers_wake_in_order_of_deadline_however_close_those_are),
      cmocka_unit_test(
          a_wait_from_after_a_jump_lets_an_earlier_one_go_first_when_the_launcher_is_late),
      cmocka_unit_test(the_threads_that_an_exec_ends_are_forgotten),
      cmocka_unit_test(the_threads_that_libc_wakes_to_change_their_user_are_never_overtaken),
      cmocka_unit_test(a_new_thread_or_orphan_is_never_overtaken),
      cmocka_unit_test(a_thread_that_has_been_woken_and_has_yet_to_run_is_never_overtaken),
  };
  return pipe(replies) != 0 || cmocka_run_group_tests(tests, gather, dismiss) != 0;
}
