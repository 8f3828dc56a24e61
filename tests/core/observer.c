#include "support/frozen.h"
#include "support/threads.h"

#include <stdatomic.h>

struct sighting {
  atomic_int runs;
  atomic_int reason;
  _Atomic int64_t at;
  _Atomic pthread_t thread;
};

static void note(void *arg, int reason) {
  struct sighting *sighting = arg;
  sighting->reason = reason;
  sighting->at = curfew_now().ns;
  sighting->thread = pthread_self();
  sighting->runs++;
}

TEST(a_cancel_runs_each_observer_once_on_the_cancelling_thread) {
  struct sighting own = {0};
  struct sighting childs = {0};
  const curfew_token token = curfew_token_new(CURFEW_FOREVER, NULL);
  const curfew_token child = curfew_token_new(AMPLE, CHILD_OF(token));
  const curfew_observer observer = curfew_observe(token, note, &own);
  assert_true(curfew_observe(child, note, &childs) > 0);
  curfew_cancel(token, CURFEW_REASON_RESOURCE_EXHAUSTED);
  assert_int_equal(own.runs + childs.runs, 2);
  assert_true(pthread_equal(childs.thread, pthread_self()));
  assert_int_equal(childs.reason, CURFEW_REASON_RESOURCE_EXHAUSTED);
  assert_int_equal(curfew_unobserve(observer), -ESTALE);
  curfew_cancel(token, CURFEW_REASON_EXPLICIT);
  curfew_token_release(child, NULL);
  curfew_token_release(token, NULL);
  assert_int_equal(own.runs + childs.runs, 2);
}

TEST(an_observer_added_late_runs_at_once) {
  struct sighting sighting = {0};
  const curfew_token token = curfew_token_new(0, NULL);
  const curfew_observer observer = curfew_observe(token, note, &sighting);
  assert_int_equal(sighting.runs, 1);
  assert_int_equal(sighting.reason, CURFEW_REASON_TIMEOUT);
  assert_int_equal(curfew_unobserve(observer), -ESTALE);
  assert_int_equal(curfew_observe(token, NULL, NULL), -EINVAL);
  assert_int_equal(curfew_unobserve(token), -EINVAL);
  curfew_token_release(token, NULL);
}

TEST(a_deadline_runs_observers_though_nobody_is_looking) {
  struct sighting sighting = {0};
  const curfew_deadline deadline = curfew_in(CURFEW_MS(20));
  const curfew_token outer = curfew_enter_at(deadline, NULL);
  curfew_observe(curfew_enter(AMPLE, NULL), note, &sighting);
  assert_eventually(sighting.runs == 1);
  assert_true(sighting.at >= deadline.ns);
  assert_int_equal(sighting.reason, CURFEW_REASON_TIMEOUT);
  assert_int_equal(curfew_leave(curfew_current(), NULL), -ETIMEDOUT);
  assert_int_equal(curfew_leave(outer, NULL), -ETIMEDOUT);
}

TEST(observers_follow_a_moved_deadline) {
  const curfew_duration moves[][2] = {{CURFEW_FOREVER, HOUR}, {HOUR, 2 * HOUR}};
  freeze();
  for (size_t i = 0; i < COUNT_OF(moves); i++) {
    struct sighting sighting = {0};
    const curfew_token token = curfew_token_new(moves[i][0], NULL);
    curfew_observe(token, note, &sighting);
    const curfew_deadline deadline = curfew_in(moves[i][1]);
    assert_int_equal(curfew_token_move(token, deadline), 0);
    assert_int_equal(curfew_clock_advance(3 * HOUR), 0);
    assert_int_equal(sighting.runs, 1);
    assert_int_equal(sighting.at, deadline.ns);
    curfew_token_release(token, NULL);
  }
  assert_thaws_clean();
}

TEST(a_cancel_from_a_signal_runs_observers_on_another_thread) {
  struct sighting sighting = {0};
  const curfew_token token = curfew_token_new(CURFEW_FOREVER, NULL);
  curfew_observe(token, note, &sighting);
  assert_int_equal(curfew_cancel_from_signal(token, CURFEW_REASON_EXPLICIT), 0);
  assert_eventually(sighting.runs == 1);
  assert_false(pthread_equal(sighting.thread, pthread_self()));
  curfew_token_release(token, NULL);
}

TEST(an_observer_that_is_removed_or_outlived_never_runs) {
  struct sighting sighting = {0};
  const curfew_token parent = curfew_token_new(CURFEW_FOREVER, NULL);
  const curfew_token token = curfew_token_new(CURFEW_FOREVER, CHILD_OF(parent));
  assert_int_equal(curfew_unobserve(curfew_observe(parent, note, &sighting)), 0);
  const curfew_observer dropped = curfew_observe(token, note, &sighting);
  assert_int_equal(curfew_token_release(token, NULL), 0);
  curfew_cancel(parent, CURFEW_REASON_EXPLICIT);
  assert_int_equal(curfew_unobserve(dropped), -ESTALE);
  curfew_token_release(parent, NULL);
  assert_int_equal(sighting.runs, 0);
}

static void take_a_while(void *phase, int reason) {
  (void)reason;
  *(atomic_int *)phase = 1;
  plain_sleep(CURFEW_MS(30));
  *(atomic_int *)phase = 2;
}

TEST(removing_or_ending_waits_for_a_running_observer) {
  for (int by_ending = 0; by_ending < 2; by_ending++) {
    atomic_int phase = 0;
    const curfew_token token = curfew_token_new(CURFEW_FOREVER, NULL);
    const curfew_observer observer = curfew_observe(token, take_a_while, &phase);
    struct canceller *canceller = cancel_later(token, 0);
    assert_eventually(phase != 0);
    assert_int_equal(by_ending ? curfew_token_release(token, NULL) : curfew_unobserve(observer),
                     by_ending ? -ECANCELED : -ESTALE);
    assert_int_equal(phase, 2);
    join_canceller(canceller);
    curfew_token_release(token, NULL);
  }
}

struct meddler {
  curfew_token token;
  curfew_observer self;
  curfew_observer next;
  int results[4];
};

static void meddle(void *arg, int reason) {
  struct meddler *meddler = arg;
  meddler->results[0] = curfew_unobserve(meddler->self);
  meddler->results[1] = curfew_unobserve(meddler->next);
  meddler->results[2] = curfew_cancel(meddler->token, reason);
  meddler->results[3] = curfew_token_release(meddler->token, NULL);
}

TEST(an_observer_may_call_back_into_the_library) {
  struct sighting removed = {0};
  struct sighting kept = {0};
  struct meddler meddler = {.token = curfew_token_new(CURFEW_FOREVER, NULL)};
  meddler.self = curfew_observe(meddler.token, meddle, &meddler);
  meddler.next = curfew_observe(meddler.token, note, &removed);
  curfew_observe(meddler.token, note, &kept);
  assert_int_equal(curfew_cancel(meddler.token, CURFEW_REASON_EXPLICIT), 0);
  assert_memory_equal(meddler.results, ((int[]){-EALREADY, 0, -EALREADY, -ECANCELED}),
                      sizeof meddler.results);
  assert_int_equal(removed.runs, 0);
  assert_int_equal(kept.runs, 1);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_cancel_runs_each_observer_once_on_the_cancelling_thread),
      cmocka_unit_test(an_observer_added_late_runs_at_once),
      cmocka_unit_test(a_deadline_runs_observers_though_nobody_is_looking),
      cmocka_unit_test(observers_follow_a_moved_deadline),
      cmocka_unit_test(a_cancel_from_a_signal_runs_observers_on_another_thread),
      cmocka_unit_test(an_observer_that_is_removed_or_outlived_never_runs),
      cmocka_unit_test(removing_or_ending_waits_for_a_running_observer),
      cmocka_unit_test(an_observer_may_call_back_into_the_library),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
