#include "policy/fixtures.h"
#include "support/resources.h"
#include "support/threads.h"

#include <curfew/group.h>

#define OPTS(...) CURFEW_OPTS(curfew_group_opts, __VA_ARGS__)
#define EMPTY_COUNTS ((curfew_group_report){.size = sizeof(curfew_group_report)})

static curfew_nursery *open_nursery(const curfew_group_opts *opts) {
  curfew_nursery *nursery = NULL;
  assert_int_equal(curfew_nursery_open(opts, &nursery), 0);
  return nursery;
}

static int return_arg(void *code) { return (int)(intptr_t)code; }

static int sleep_until_stopped(void *reason) {
  ++runs;
  const int code = curfew_sleep(AMPLE);
  if (reason != NULL) {
    *(int *)reason = curfew_token_reason(curfew_current());
  }
  return code;
}

static int fail_soon(void *arg) {
  (void)arg;
  curfew_sleep(CURFEW_MS(1));
  return -EIO;
}

TEST(a_failure_cancels_the_siblings) {
  curfew_nursery *nursery = open_nursery(NULL);
  int reason = 0;
  int code = 0;
  assert_int_equal(curfew_nursery_start(nursery, sleep_until_stopped, &reason, &code), 0);
  assert_int_equal(curfew_nursery_start(nursery, fail_soon, NULL, NULL), 0);
  curfew_group_report report = EMPTY_COUNTS;
  assert_int_equal(curfew_nursery_close(nursery, &report), -EIO);
  assert_int_equal(reason, CURFEW_REASON_SIBLING_FAILED);
  assert_int_equal(code, -ECANCELED);
  assert_true(report.failed == 1 && report.stopped == 1 && report.first_failed == 1);
  assert_int_equal(curfew_check(), 0);
}

static int check_after_gate(void *arg) {
  (void)arg;
  ++runs;
  wait_at_gate();
  return curfew_check();
}

TEST(a_failure_can_cancel_only_those_not_started) {
  curfew_nursery *nursery =
      open_nursery(OPTS(.limit = 2, .on_error = CURFEW_ON_ERROR_CANCEL_PENDING));
  int codes[] = {1, 1, 1};
  curfew_nursery_start(nursery, check_after_gate, NULL, &codes[0]);
  curfew_nursery_start(nursery, fail_soon, NULL, &codes[1]);
  curfew_nursery_start(nursery, return_arg, NULL, &codes[2]);
  curfew_sleep(SHORT);
  assert_int_equal(curfew_nursery_start(nursery, return_arg, NULL, NULL), -ECANCELED);
  open_gate();
  assert_int_equal(curfew_nursery_close(nursery, NULL), -EIO);
  assert_memory_equal(codes, ((int[]){0, -EIO, -ECANCELED}), sizeof codes);
}

TEST(parallel_collects_every_result_in_order) {
  curfew_task tasks[1000];
  int results[1000];
  for (int i = 0; i < 1000; i++) {
    tasks[i] = (curfew_task){return_arg, AS_RESULT(i % 10 == 3 ? -i : i)};
  }
  curfew_group_report report = EMPTY_COUNTS;
  assert_true(curfew_parallel(tasks, 1000, NULL, results, &report) < 0);
  for (int i = 0; i < 1000; i++) {
    assert_int_equal(results[i], i % 10 == 3 ? -i : i);
  }
  assert_true(report.succeeded == 900 && report.failed == 100);
  assert_int_equal(report.first_error, -report.first_failed);
  assert_int_equal(curfew_parallel(NULL, 0, NULL, NULL, NULL), 0);
}

TEST(tasks_obey_the_scope_that_the_nursery_was_opened_in) {
  const curfew_task tasks[] = {{sleep_until_stopped, NULL}, {return_arg, NULL}};
  int results[2];
  curfew_group_report report = EMPTY_COUNTS;
  assert_virtually_times_out(ROOMY, curfew_parallel(tasks, 2, OPTS(.limit = 1), results, &report));
  assert_true(results[0] == -ETIMEDOUT && results[1] == -ETIMEDOUT);
  assert_true(report.stopped == 1 && report.dropped == 1 && report.failed == 0);
  assert_timed_cancel_ends(curfew_parallel(tasks, 2, NULL, NULL, NULL));
}

static int ignore_the_stop(void *arg) {
  (void)arg;
  ++runs;
  sleep_unaware(5 * SHORT);
  ++released;
  return 0;
}

TEST(closing_waits_even_for_a_task_that_ignores_the_stop) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  curfew_nursery *nursery = open_nursery(NULL);
  curfew_nursery_start(nursery, ignore_the_stop, NULL, NULL);
  assert_eventually(runs == 1);
  curfew_cancel(scope, CURFEW_REASON_EXPLICIT);
  assert_int_equal(curfew_nursery_close(nursery, NULL), 0);
  assert_int_equal(released, 1);
}

TEST(a_nursery_can_be_left_early) {
  curfew_nursery *nursery = open_nursery(NULL);
  curfew_nursery_start(nursery, sleep_until_stopped, NULL, NULL);
  assert_int_equal(curfew_cancel(curfew_nursery_token(nursery), CURFEW_REASON_NURSERY_EXITED), 0);
  curfew_group_report report = EMPTY_COUNTS;
  assert_int_equal(curfew_nursery_close(nursery, &report), -ECANCELED);
  assert_int_equal(report.reason, CURFEW_REASON_NURSERY_EXITED);
}

static int stay_within(void *limit) {
  static atomic_int inside;
  const int together = ++inside;
  curfew_sleep(CURFEW_US(200));
  --inside;
  return together <= (intptr_t)limit ? 0 : -ERANGE;
}

TEST(the_limit_holds) {
  curfew_nursery *nursery = open_nursery(OPTS(.limit = 3));
  for (int i = 0; i < 300; i++) {
    assert_int_equal(curfew_nursery_start(nursery, stay_within, AS_RESULT(3), NULL), 0);
  }
  assert_int_equal(curfew_nursery_close(nursery, NULL), 0);
}

static int start_a_sibling(void *nursery) {
  if (curfew_nursery_close(nursery, NULL) != -EDEADLK) {
    return -EIO;
  }
  return ++runs < 100 ? curfew_nursery_start(nursery, start_a_sibling, nursery, NULL) : 0;
}

TEST(a_task_can_add_tasks_but_not_close_its_nursery) {
  curfew_nursery *nursery = open_nursery(NULL);
  curfew_nursery_start(nursery, start_a_sibling, nursery, NULL);
  assert_int_equal(curfew_nursery_close(nursery, NULL), 0);
  assert_int_equal(runs, 100);
}

static int nest_after_gate(void *arg) {
  check_after_gate(arg);
  const curfew_task tasks[] = {{return_arg, NULL}, {return_arg, NULL}};
  return curfew_parallel(tasks, 2, NULL, NULL, NULL);
}

TEST(threads_stay_capped_and_nesting_in_a_full_pool_still_ends) {
  curfew_nursery *nursery = open_nursery(NULL);
  for (int i = 0; i < 2000; i++) {
    assert_int_equal(curfew_nursery_start(nursery, nest_after_gate, NULL, NULL), 0);
  }
  assert_eventually(runs == CURFEW_GROUP_THREADS);
  const curfew_task alone = {return_arg, AS_RESULT(-EIO)};
  assert_int_equal(curfew_parallel(&alone, 1, NULL, NULL, NULL), -EIO);
  assert_int_equal(count_threads_named("curfew-task"), CURFEW_GROUP_THREADS);
  open_gate();
  curfew_group_report report = EMPTY_COUNTS;
  assert_int_equal(curfew_nursery_close(nursery, &report), 0);
  assert_int_equal(report.succeeded, 2000);
}

TEST(bad_arguments_start_nothing) {
  curfew_nursery *nursery = NULL;
  assert_int_equal(curfew_nursery_open(OPTS(.on_error = 4), &nursery), -EINVAL);
  const curfew_token ended = curfew_token_new(AMPLE, NULL);
  curfew_token_release(ended, NULL);
  assert_int_equal(curfew_nursery_open(OPTS(.parent = ended), &nursery), -ESTALE);
  const curfew_task tasks[] = {{ignore_the_stop, NULL}, {NULL, NULL}};
  assert_int_equal(curfew_parallel(tasks, 2, NULL, NULL, NULL), -EINVAL);
  nursery = open_nursery(NULL);
  assert_int_equal(curfew_nursery_start(nursery, NULL, NULL, NULL), -EINVAL);
  assert_int_equal(curfew_nursery_close(nursery, &(curfew_group_report){.size = 1}), -EINVAL);
  assert_int_equal(curfew_nursery_close(nursery, NULL), 0);
  assert_int_equal(runs, 0);
}

static int sleep_an_hour(void *arg) {
  (void)arg;
  return curfew_sleep(CURFEW_SEC(3600));
}

TEST(a_limited_group_runs_in_waves) {
  curfew_task tasks[10];
  for (size_t i = 0; i < COUNT_OF(tasks); i++) {
    tasks[i] = (curfew_task){sleep_an_hour, NULL};
  }
  const curfew_deadline start = curfew_now();
  assert_int_equal(
      curfew_parallel(tasks, 10, CURFEW_OPTS(curfew_group_opts, .limit = 4), NULL, NULL), 0);
  assert_int_equal(curfew_now().ns - start.ns, 3 * CURFEW_SEC(3600));
}

int main(void) {
  const struct CMUnitTest tests[] = {
      FROZEN_TEST(a_failure_cancels_the_siblings),
      FROZEN_TEST(a_failure_can_cancel_only_those_not_started),
      POLICY_TEST(parallel_collects_every_result_in_order),
      FROZEN_TEST(tasks_obey_the_scope_that_the_nursery_was_opened_in),
      FROZEN_TEST(closing_waits_even_for_a_task_that_ignores_the_stop),
      FROZEN_TEST(a_nursery_can_be_left_early),
      FROZEN_TEST(the_limit_holds),
      POLICY_TEST(a_task_can_add_tasks_but_not_close_its_nursery),
      POLICY_TEST(threads_stay_capped_and_nesting_in_a_full_pool_still_ends),
      POLICY_TEST(bad_arguments_start_nothing),
      FROZEN_TEST(a_limited_group_runs_in_waves),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
