#include "support/duel.h"
#include "support/testing.h"
#include "support/threads.h"

#include <signal.h>
#include <sys/time.h>

#define ROUNDS rounds()

static int rounds(void) {
  static int count;
  return count = count != 0 ? count : duel_rounds(SANITIZED ? 3000 : 10000);
}

static int64_t cancel(int64_t token) { return curfew_cancel(token, CURFEW_REASON_EXPLICIT); }

static void count_run(void *runs, int reason) {
  (void)reason;
  ++*(atomic_int *)runs;
}

TEST(cancel_expiry_and_leave_agree_on_one_verdict) {
  struct duel duel;
  open_duel(&duel, cancel);
  int finished = 0;
  int cancelled = 0;
  int expired = 0;
  for (int round = 0; round < ROUNDS; round++) {
    const curfew_token scope = curfew_enter(round % 3 == 0 ? round % 2000 : AMPLE, NULL);
    atomic_int runs = 0;
    const bool observed = round % 5 == 0;
    if (observed) {
      curfew_observe(scope, count_run, &runs);
    }
    begin_round(&duel, scope);
    const int checked = curfew_check();
    const int verdict = curfew_leave(scope, NULL);
    assert_int_equal(runs, observed && verdict != 0);
    const int64_t rivals = finish_round(&duel);
    assert_true(checked == 0 || checked == verdict);
    assert_int_equal(rivals == 0, verdict == -ECANCELED);
    assert_true(verdict != 0 || rivals == -ESTALE);
    finished += verdict == 0;
    cancelled += verdict == -ECANCELED;
    expired += verdict == -ETIMEDOUT;
  }
  close_duel(&duel);
  assert_true(finished > 0 && cancelled > 0 && expired > 0);
}

TEST(of_two_cancellers_exactly_one_wins) {
  struct duel duel;
  open_duel(&duel, cancel);
  int wins = 0;
  for (int round = 0; round < ROUNDS; round++) {
    const curfew_token token = curfew_token_new(CURFEW_FOREVER, NULL);
    begin_round(&duel, token);
    const curfew_token child = curfew_token_new(CURFEW_FOREVER, round % 2 ? CHILD_OF(token) : NULL);
    const int mine = curfew_cancel(token, CURFEW_REASON_USER);
    const int reason = mine == 0 ? CURFEW_REASON_USER : CURFEW_REASON_EXPLICIT;
    assert_int_equal(curfew_token_reason(child), round % 2 ? reason : CURFEW_REASON_NONE);
    assert_int_equal(mine + finish_round(&duel), -EALREADY);
    assert_int_equal(curfew_token_reason(token), reason);
    curfew_token_release(token, NULL);
    curfew_token_release(child, NULL);
    wins += mine == 0;
  }
  close_duel(&duel);
  assert_in_range(wins, 1, ROUNDS - 1);
}

static int64_t adopt(int64_t parent) { return curfew_token_new(CURFEW_FOREVER, CHILD_OF(parent)); }

TEST(a_child_made_as_its_parent_leaves_is_refused_or_hears_the_outer_scope) {
  struct duel duel;
  open_duel(&duel, adopt);
  int adopted = 0;
  for (int round = 0; round < ROUNDS; round++) {
    const curfew_token outer = curfew_enter(AMPLE, NULL);
    const curfew_token inner = curfew_enter(AMPLE, NULL);
    begin_round(&duel, inner);
    assert_int_equal(curfew_leave(inner, NULL), 0);
    assert_int_equal(cancel(outer), 0);
    assert_int_equal(curfew_leave(outer, NULL), -ECANCELED);
    const curfew_token child = finish_round(&duel);
    assert_true(child == -ESTALE || curfew_token_release(child, NULL) == -ECANCELED);
    adopted += child > 0;
  }
  close_duel(&duel);
  assert_in_range(adopted, 1, ROUNDS - 1);
}

static int64_t extend(int64_t token) { return curfew_token_move(token, curfew_never()); }

TEST(a_deadline_is_either_extended_or_expires) {
  struct duel duel;
  open_duel(&duel, extend);
  int extended = 0;
  for (int round = 0; round < ROUNDS; round++) {
    const curfew_duration limit = round % 128 == 63 ? AMPLE : round % 3000;
    const curfew_token scope = curfew_enter(limit, NULL);
    begin_round(&duel, scope);
    const int checked = curfew_check();
    const bool moved = finish_round(&duel) == 0;
    assert_true(!moved || checked == 0);
    assert_int_equal(curfew_leave(scope, NULL), moved ? 0 : -ETIMEDOUT);
    extended += moved;
  }
  close_duel(&duel);
  assert_in_range(extended, 1, ROUNDS - 1);
}

TEST(an_observer_that_is_added_just_before_the_deadline_runs) {
  for (int round = 0; round < ROUNDS / 4; round++) {
    const curfew_token token = curfew_token_new(CURFEW_US(round % 20), NULL);
    atomic_int runs = 0;
    assert_true(curfew_observe(token, count_run, &runs) > 0);
    for (const int64_t start = clock_ns(); atomic_load(&runs) == 0; plain_sleep(CURFEW_US(20))) {
      assert_true(clock_ns() - start < GENEROUS);
    }
    assert_int_equal(curfew_token_release(token, NULL), -ETIMEDOUT);
  }
}

static _Atomic curfew_token for_handler;
static atomic_int handler_wins;

static void cancel_in_handler(int number) {
  (void)number;
  handler_wins += curfew_cancel_from_signal(for_handler, CURFEW_REASON_EXPLICIT) == 0;
}

TEST(a_handler_may_cancel_while_its_own_thread_is_inside_the_library) {
  signal(SIGALRM, cancel_in_handler);
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
  int cancelled = 0;
  while (cancelled < 300) {
    const curfew_token token = curfew_token_new(CURFEW_FOREVER, NULL);
    const curfew_token scope = curfew_enter(AMPLE, SCOPE_OPTS(.parent = token));
    for_handler = token;
    curfew_token_release(curfew_token_new(AMPLE, CHILD_OF(scope)), NULL);
    const int verdict = curfew_token_release(token, NULL);
    assert_int_equal(curfew_leave(scope, NULL), verdict);
    cancelled += verdict == -ECANCELED;
  }
  setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
  assert_int_equal(handler_wins, cancelled);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(cancel_expiry_and_leave_agree_on_one_verdict),
      cmocka_unit_test(of_two_cancellers_exactly_one_wins),
      cmocka_unit_test(a_child_made_as_its_parent_leaves_is_refused_or_hears_the_outer_scope),
      cmocka_unit_test(a_deadline_is_either_extended_or_expires),
      cmocka_unit_test(an_observer_that_is_added_just_before_the_deadline_runs),
      cmocka_unit_test(a_handler_may_cancel_while_its_own_thread_is_inside_the_library),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
