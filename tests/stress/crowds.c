/* Far more threads than processors, doing everything at once. TEST_SEED and TEST_ROUNDS vary it. */
#include "support/duel.h"
#include "support/isolation.h"
#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>

enum { CROWD = 64 };

static uint64_t first_seed;
static int rounds;
static int silent[2];
static _Atomic curfew_token
    boards[CROWD]; /* what each thread is in, for the others to meddle with */
static curfew_mutex *mutex;
static int64_t guarded;
static atomic_long locked;
static atomic_long verdicts[3];
static atomic_long timers_owed;
static atomic_long observers_owed;

static void settle_timer(void *unused) {
  (void)unused;
  timers_owed--;
}

static void settle_observer(void *unused, int reason) {
  (void)unused;
  (void)reason;
  observers_owed--;
}

static int act(uint64_t choice, curfew_token other) {
  switch (choice % 8) {
  case 0:
    return curfew_sleep(CURFEW_US(100));
  case 1:
    return (int)curfew_poll(&(struct pollfd){silent[0], POLLIN, 0}, 1, CURFEW_US(100));
  case 2:
    curfew_cancel(other, CURFEW_REASON_EXPLICIT);
    return curfew_check();
  case 3:
    curfew_token_move(other, curfew_in(CURFEW_US(50)));
    return 0;
  case 4: {
    const int result = curfew_mutex_lock(mutex);
    if (result == 0) {
      guarded++;
      locked++;
      curfew_mutex_unlock(mutex);
    }
    return result;
  }
  case 5: {
    timers_owed++;
    const curfew_timer timer =
        curfew_timer_start(NULL, curfew_in(CURFEW_US(20)), settle_timer, NULL);
    timers_owed -= choice % 16 == 5 && curfew_timer_stop(timer) == 0;
    return 0;
  }
  default:
    curfew_token_fd(other);
    return 0;
  }
}

static void *meddle(void *number) {
  uint64_t seed = first_seed * CROWD + (uint64_t)number + 1;
  for (int round = 0; round < rounds; round++) {
    const uint64_t random = next_random(&seed);
    const curfew_token other = boards[random % CROWD];
    const curfew_duration limit =
        random >> 8 & 1 ? AMPLE : (int64_t)(random >> 40) % CURFEW_US(200);
    const curfew_token scope =
        curfew_enter(limit, SCOPE_OPTS(.parent = random >> 9 & 3 ? 0 : other));
    if (scope == -ESTALE) {
      continue;
    }
    boards[(intptr_t)number] = scope;
    const bool observed =
        (random >> 11 & 3) == 0 && curfew_observe(scope, settle_observer, NULL) > 0;
    const int result = act(random >> 16, other);
    if (round == rounds - 1 && !observed) {
      break; /* the thread ends inside its scope */
    }
    const int verdict = curfew_leave(scope, &EMPTY_REPORT);
    REQUIRE(verdict == 0 || verdict == -ETIMEDOUT || verdict == -ECANCELED);
    REQUIRE(result == 0 || result == verdict);
    observers_owed += observed && verdict != 0;
    verdicts[verdict == 0 ? 0 : verdict == -ETIMEDOUT ? 1 : 2]++;
  }
  return NULL;
}

static void use_the_library_after_a_fork(void) {
  for (int i = 0; i < CROWD; i++) {
    curfew_cancel(boards[i], CURFEW_REASON_EXPLICIT);
  }
  curfew_enter(CURFEW_MS(1), NULL);
  REQUIRE(curfew_read(silent[0], &(char){0}, 1) == -ETIMEDOUT);
}

static void run_a_crowd(void) {
  pthread_t threads[CROWD];
  for (intptr_t i = 0; i < CROWD; i++) {
    threads[i] = start_thread(meddle, (void *)i);
    if (i % 16 == 15 && !SANITIZED) {
      run_in_child(use_the_library_after_a_fork);
    }
  }
  for (int i = 0; i < CROWD; i++) {
    join_thread(threads[i]);
  }
  assert_eventually(timers_owed == 0);
}

TEST(sixty_four_meddling_threads_lose_nothing_and_end_level) {
  const char *seed = getenv("TEST_SEED");
  first_seed = seed != NULL ? strtoull(seed, NULL, 10) : 1;
  assert_int_equal(pipe(silent) | curfew_mutex_new(&mutex), 0);
  rounds = 200;
  run_a_crowd();
  const int fds = count_fds();
  const int threads = count_threads_named("");
  const int64_t memory = resident_bytes();
  rounds = duel_rounds(SANITIZED ? 20000 : 200000) / CROWD;
  run_a_crowd();
  assert_int_equal(guarded, locked);
  assert_int_equal(observers_owed, 0);
  assert_true(verdicts[0] > 0 && verdicts[1] > 0 && verdicts[2] > 0);
  assert_int_equal(count_fds(), fds);
  assert_eventually(count_threads_named("") <= threads);
  assert_true(SANITIZED || resident_bytes() - memory < 4 << 20);
}

enum { MULTITUDE = 5000 };
static pthread_barrier_t all_started;

static void *check_then_read(void *unused) {
  (void)unused;
  curfew_token scope = curfew_enter(AMPLE, NULL);
  curfew_backend(NULL); /* asks for a ring, as a million checks would */
  for (int i = 0; i < 1000; i++) {
    REQUIRE(curfew_check() == 0);
  }
  curfew_leave(scope, NULL);
  const int64_t start = clock_ns();
  scope = curfew_enter(CURFEW_MS(5), NULL);
  REQUIRE(curfew_read(silent[0], &(char){0}, 1) == -ETIMEDOUT);
  REQUIRE(clock_ns() - start >= CURFEW_MS(5) && curfew_leave(scope, NULL) == -ETIMEDOUT);
  pthread_barrier_wait(&all_started);
  return NULL;
}

static void as_an_ordinary_user(void) {
  const struct rlimit memlock = {8 << 20, 8 << 20};
  struct rlimit processes;
  const uid_t nobody = 65534;
  if (getrlimit(RLIMIT_NPROC, &processes) != 0 || processes.rlim_cur < 2 * MULTITUDE ||
      setrlimit(RLIMIT_MEMLOCK, &memlock) != 0 || (geteuid() == 0 && setuid(nobody) != 0)) {
    _exit(EXIT_SKIP);
  }
  prctl(PR_SET_DUMPABLE, 1); /* so that it can still list its own fds */
  const int fds = count_fds();
  static pthread_t threads[MULTITUDE];
  pthread_attr_t small;
  pthread_attr_init(&small);
  pthread_attr_setstacksize(&small, 128 * 1024);
  pthread_barrier_init(&all_started, NULL, MULTITUDE);
  for (int i = 0; i < MULTITUDE; i++) {
    if (pthread_create(&threads[i], &small, check_then_read, NULL) != 0) {
      _exit(EXIT_SKIP);
    }
  }
  for (int i = 0; i < MULTITUDE; i++) {
    pthread_join(threads[i], NULL);
  }
  REQUIRE(count_fds() == fds);
}

TEST(five_thousand_threads_keep_their_deadlines_under_a_small_memlock_limit) {
  if (SANITIZED) {
    skip();
  }
  run_in_child(as_an_ordinary_user);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(sixty_four_meddling_threads_lose_nothing_and_end_level),
      cmocka_unit_test(five_thousand_threads_keep_their_deadlines_under_a_small_memlock_limit),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
