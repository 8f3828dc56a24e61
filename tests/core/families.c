/* Tokens that share no lock, children that look up at their parent, and chains of ended tokens. */
#include "support/duel.h"
#include "support/isolation.h"
#include "support/resources.h"
#include "support/testing.h"
#include "support/threads.h"

#include <semaphore.h>
#include <signal.h>

static curfew_token child_of(curfew_token parent) {
  return curfew_token_new(CURFEW_FOREVER, CHILD_OF(parent));
}

static curfew_token child_of_both(curfew_duration limit, curfew_token one, curfew_token other) {
  return curfew_token_new(limit,
                          TOKEN_OPTS(.parents = (curfew_token[]){one, other}, .parent_count = 2));
}

static int cancel(curfew_token token) { return curfew_cancel(token, CURFEW_REASON_EXPLICIT); }

static sem_t held;
static sem_t let_go;
static atomic_bool finished;

static void hold_thread(int number) {
  (void)number;
  sem_post(&held);
  while (sem_wait(&let_go) != 0) {
  }
}

static void *keep_moving(void *token) {
  while (!finished) {
    curfew_token_move(*(curfew_token *)token, curfew_in(AMPLE));
  }
  return NULL;
}

TEST(a_thread_that_is_held_up_with_a_lock_delays_no_stranger_and_no_common_child) {
  enum { DESCENDANTS = 5000 };
  static curfew_token descendants[DESCENDANTS];
  curfew_token busy = curfew_token_new(AMPLE, NULL);
  for (int i = 0; i < DESCENDANTS; i++) {
    descendants[i] = child_of_both(AMPLE * 2, busy, i > 0 ? descendants[i - 1] : 0);
  }
  curfew_leave(curfew_enter(AMPLE, SCOPE_OPTS(.parent = busy)), NULL);
  sem_init(&held, 0, 0);
  sem_init(&let_go, 0, 0);
  signal(SIGUSR1, hold_thread);
  finished = false;
  const pthread_t mover = start_thread(keep_moving, &busy);
  for (int round = 0; round < 10; round++) {
    plain_sleep(CURFEW_MS(2));
    pthread_kill(mover, SIGUSR1);
    sem_wait(&held);
    const curfew_token stranger = curfew_token_new(AMPLE, NULL);
    const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.parent = stranger));
    assert_true(curfew_token_fd(scope) > 0);
    assert_int_equal(curfew_token_move(stranger, curfew_in(CURFEW_MS(1))), 0);
    assert_int_equal(curfew_sleep(AMPLE), -ETIMEDOUT);
    assert_int_equal(curfew_leave(scope, NULL), -ETIMEDOUT);
    assert_int_equal(curfew_token_release(stranger, NULL), -ETIMEDOUT);
    assert_int_equal(curfew_leave(curfew_enter(AMPLE, SCOPE_OPTS(.parent = busy)), NULL), 0);
    assert_int_equal(curfew_token_release(child_of(busy), NULL), 0);
    sem_post(&let_go);
  }
  finished = true;
  join_thread(mover);
  for (int i = 0; i < DESCENDANTS; i++) {
    assert_int_equal(curfew_token_release(descendants[i], NULL), 0);
  }
  assert_int_equal(curfew_token_release(busy, NULL), 0);
}

enum chain { PLAIN, LATER_EACH_TIME, SOONER_EACH_TIME, BESIDE_A_SHUTDOWN, CANCELLED, CHAIN_KINDS };

static curfew_token next_in_chain(enum chain kind, curfew_token last, curfew_token shutdown,
                                  int n) {
  const curfew_duration limit = kind == PLAIN              ? CURFEW_FOREVER
                                : kind == SOONER_EACH_TIME ? CURFEW_SEC(3600) - CURFEW_MS(n)
                                                           : CURFEW_SEC(3600);
  const curfew_token next = child_of_both(limit, last, kind == BESIDE_A_SHUTDOWN ? shutdown : 0);
  assert_int_equal(curfew_token_release(last, NULL), kind == CANCELLED ? -ECANCELED : 0);
  return next;
}

TEST(a_chain_of_released_parents_keeps_memory_level_and_still_obeys_its_root) {
  for (enum chain kind = PLAIN; kind < CHAIN_KINDS; kind++) {
    const curfew_token root = curfew_token_new(CURFEW_FOREVER, TOKEN_OPTS(.name = "root"));
    const curfew_token shutdown = curfew_token_new(CURFEW_FOREVER, NULL);
    curfew_token last = child_of(root);
    assert_int_equal(kind == CANCELLED ? cancel(root) : 0, 0);
    int64_t memory = 0;
    for (int n = 0; n < (SANITIZED ? 5000 : 200000); n++) {
      memory = n == 1000 ? resident_bytes() : memory;
      last = next_in_chain(kind, last, shutdown, n);
    }
    assert_true(SANITIZED || resident_bytes() - memory < 512 * 1024);
    assert_int_equal(cancel(root), kind == CANCELLED ? -EALREADY : 0);
    curfew_report report = EMPTY_REPORT;
    assert_int_equal(curfew_token_release(last, &report), -ECANCELED);
    assert_string_equal(report.name, "root");
    curfew_token_release(root, NULL);
    curfew_token_release(shutdown, NULL);
  }
}

TEST(a_report_names_the_released_ancestor_whose_deadline_it_was) {
  assert_int_equal(curfew_clock_freeze(NULL), 0);
  curfew_token last = curfew_token_new(AMPLE, NULL);
  for (int n = 0; n < 100; n++) {
    const curfew_token next =
        curfew_token_new(n == 40 || n == 60 ? CURFEW_SEC(1) : AMPLE,
                         TOKEN_OPTS(.name = n == 40 ? "outer of the two" : "other",
                                    .parents = &last, .parent_count = 1));
    curfew_token_release(last, NULL);
    last = next;
  }
  curfew_clock_advance(CURFEW_SEC(1) - 1);
  assert_int_equal(curfew_token_check(last), 0);
  curfew_clock_advance(1);
  curfew_report report = EMPTY_REPORT;
  assert_int_equal(curfew_token_release(last, &report), -ETIMEDOUT);
  assert_string_equal(report.name, "outer of the two");
  curfew_clock_thaw();
}

TEST(a_deadline_beats_a_parents_cancel_at_the_same_instant) {
  assert_int_equal(curfew_clock_freeze(NULL), 0);
  const curfew_token parent = curfew_token_new(CURFEW_FOREVER, NULL);
  const curfew_token other = curfew_token_new(CURFEW_FOREVER, NULL);
  const curfew_token looks_up = child_of_both(CURFEW_MS(100), parent, 0);
  const curfew_token is_told = child_of_both(CURFEW_MS(100), parent, other);
  curfew_clock_advance(CURFEW_MS(100));
  assert_int_equal(cancel(parent), 0);
  assert_int_equal(curfew_token_release(looks_up, NULL), -ETIMEDOUT);
  assert_int_equal(curfew_token_release(is_told, NULL), -ETIMEDOUT);
  curfew_token_release(parent, NULL);
  curfew_token_release(other, NULL);
  curfew_clock_thaw();
}

TEST(a_scope_hears_each_of_more_parents_than_a_thread_remembers) {
  enum { PARENTS = 40 };
  curfew_token parents[PARENTS];
  curfew_token scopes[PARENTS];
  for (int i = 0; i < PARENTS; i++) {
    parents[i] = curfew_token_new(CURFEW_FOREVER, NULL);
    scopes[i] = curfew_enter(AMPLE, SCOPE_OPTS(.parent = parents[i]));
  }
  for (int i = PARENTS - 1; i >= 0; i--) {
    assert_int_equal(curfew_check(), 0);
    struct canceller *canceller = cancel_later(parents[i], CURFEW_US(200));
    assert_int_equal(curfew_sleep(AMPLE), -ECANCELED);
    assert_int_equal(join_canceller(canceller), 0);
    assert_int_equal(curfew_token_release(parents[i], NULL), -ECANCELED);
    curfew_report report = EMPTY_REPORT;
    assert_int_equal(curfew_leave(scopes[i], &report), -ECANCELED);
    assert_int_equal(report.token, parents[i]);
    assert_int_equal(curfew_enter(AMPLE, SCOPE_OPTS(.parent = parents[i])), -ESTALE);
    assert_int_equal(child_of(parents[i]), -ESTALE);
  }
}

static void *make_child(void *parent) { return AS_RESULT(child_of(*(curfew_token *)parent)); }

TEST(children_outlive_the_threads_that_made_them_and_leave_nothing_behind) {
  curfew_token parent = curfew_token_new(CURFEW_FOREVER, NULL);
  const curfew_token survivor = join_thread(start_thread(make_child, &parent));
  const int64_t memory = resident_bytes();
  for (int i = 0; i < (SANITIZED ? 50 : 3000); i++) {
    assert_int_equal(curfew_token_release(join_thread(start_thread(make_child, &parent)), NULL), 0);
  }
  assert_true(SANITIZED || resident_bytes() - memory < 128 * 1024);
  assert_int_equal(cancel(parent), 0);
  assert_int_equal(curfew_token_release(parent, NULL), -ECANCELED);
  assert_int_equal(curfew_token_release(survivor, NULL), -ECANCELED);
}

enum { SHARED = 16 };
static _Atomic curfew_token shared[SHARED];

static void count_run(void *runs, int reason) {
  (void)reason;
  ++*(atomic_int *)runs;
}

static void cancel_a_shared_token(int number) {
  (void)number;
  curfew_cancel_from_signal(shared[clock_ns() % SHARED], CURFEW_REASON_USER);
}

/* One step of joining, stopping and ending tokens that other threads are doing the same to. */
static void stir(uint64_t *seed) {
  const curfew_token one = shared[next_random(seed) % SHARED];
  const curfew_token other = next_random(seed) % 2 ? shared[next_random(seed) % SHARED] : 0;
  const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.parent = other));
  const curfew_token made = child_of_both(AMPLE, one, next_random(seed) % 2 ? curfew_current() : 0);
  atomic_int runs = 0;
  const curfew_observer observer =
      next_random(seed) % 4 ? 0 : curfew_observe(made, count_run, &runs);
  if (next_random(seed) % 4 == 0) {
    curfew_token_move(other, curfew_in(next_random(seed) % 2 ? AMPLE : CURFEW_US(5)));
  } else if (next_random(seed) % 4 == 0 && made > 0 && cancel(one) == 0) {
    REQUIRE(curfew_token_check(made) != 0);
  }
  const int parents = other != 0 && scope > 0 ? curfew_token_check(other) : 0;
  REQUIRE(parents == 0 || parents == -ESTALE || curfew_check() != 0);
  curfew_report report = EMPTY_REPORT;
  REQUIRE(scope < 0 || (curfew_leave(scope, &report) == 0) == (report.reason == 0));
  const bool publish = observer == 0 && made > 0 && curfew_token_check(made) == 0;
  if (!publish && made > 0) {
    REQUIRE((curfew_token_release(made, &report) != 0 && observer > 0) == (runs == 1));
  }
  const curfew_token fresh = publish ? made : curfew_token_new(CURFEW_FOREVER, NULL);
  curfew_token_release(atomic_exchange(&shared[next_random(seed) % SHARED], fresh), &report);
}

static void *keep_stirring(void *first_seed) {
  for (uint64_t seed = (uintptr_t)first_seed; !finished;) {
    stir(&seed);
  }
  return NULL;
}

static void use_every_token(void) {
  for (int i = 0; i < SHARED; i++) {
    const curfew_token child = child_of_both(AMPLE, shared[i], shared[(i + 1) % SHARED]);
    cancel(shared[i]);
    REQUIRE(child == -ESTALE || curfew_token_release(child, NULL) < 0);
  }
}

TEST(families_merge_and_end_under_other_threads_signal_handlers_and_forks) {
  finished = false;
  signal(SIGUSR1, cancel_a_shared_token);
  for (int i = 0; i < SHARED; i++) {
    shared[i] = curfew_token_new(CURFEW_FOREVER, NULL);
  }
  pthread_t threads[3];
  for (size_t i = 0; i < COUNT_OF(threads); i++) {
    threads[i] = start_thread(keep_stirring, AS_RESULT(i + 1));
  }
  const int rounds = duel_rounds(SANITIZED ? 1000 : 3000);
  for (int round = 0; round < rounds; round++) {
    pthread_kill(threads[(size_t)round % COUNT_OF(threads)], SIGUSR1);
    plain_sleep(CURFEW_US(50));
    if (round % 100 == 0 && !SANITIZED) {
      run_in_child(use_every_token);
    }
  }
  finished = true;
  for (size_t i = 0; i < COUNT_OF(threads); i++) {
    join_thread(threads[i]);
  }
  for (int i = 0; i < SHARED; i++) {
    assert_int_not_equal(curfew_token_release(shared[i], NULL), -ESTALE);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_thread_that_is_held_up_with_a_lock_delays_no_stranger_and_no_common_child),
      cmocka_unit_test(a_chain_of_released_parents_keeps_memory_level_and_still_obeys_its_root),
      cmocka_unit_test(a_report_names_the_released_ancestor_whose_deadline_it_was),
      cmocka_unit_test(a_deadline_beats_a_parents_cancel_at_the_same_instant),
      cmocka_unit_test(a_scope_hears_each_of_more_parents_than_a_thread_remembers),
      cmocka_unit_test(children_outlive_the_threads_that_made_them_and_leave_nothing_behind),
      cmocka_unit_test(families_merge_and_end_under_other_threads_signal_handlers_and_forks),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
