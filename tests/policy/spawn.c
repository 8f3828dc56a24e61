#include "policy/fixtures.h"
#include "support/isolation.h"
#include "support/resources.h"
#include "support/threads.h"

#include <curfew/group.h>
#include <stdlib.h>

#define OPTS(...) CURFEW_OPTS(curfew_spawner_opts, __VA_ARGS__)

static curfew_group_report counts_of(curfew_spawner *spawner) {
  curfew_group_report counts = {.size = sizeof counts};
  assert_int_equal(curfew_spawner_count(spawner, &counts), 0);
  return counts;
}

static int return_after_gate(void *code) {
  ++runs;
  wait_at_gate();
  return curfew_check() != 0 ? curfew_check() : (int)(intptr_t)code;
}

static int report_fd;

static int report_the_stop(void *arg) {
  (void)arg;
  ++runs;
  curfew_sleep(AMPLE);
  const char reason = (char)curfew_token_reason(curfew_current());
  return (int)write(report_fd, &reason, 1);
}

static void exit_with_tasks_running(void) {
  REQUIRE(curfew_spawn(NULL, report_the_stop, NULL, NULL) == 0);
  REQUIRE(curfew_spawn(NULL, return_after_gate, NULL, NULL) == 0);
  while (runs != 2) {
    plain_sleep(CURFEW_MS(1));
  }
  exit(0);
}

TEST(exit_cancels_the_tasks_and_waits_only_briefly) {
  int ends[2];
  assert_int_equal(pipe(ends), 0);
  report_fd = ends[1];
  const int64_t start = clock_ns();
  run_in_child(exit_with_tasks_running);
  assert_took(start, CURFEW_MS(100));
  close(ends[1]);
  char reason = 0;
  assert_int_equal(read(ends[0], &reason, 1), 1);
  assert_int_equal(reason, CURFEW_REASON_NURSERY_EXITED);
  close(ends[0]);
}

static void spawn_after_a_fork(void) {
  REQUIRE(counts_of(NULL).running == 0);
  open_gate();
  REQUIRE(curfew_spawn(NULL, return_after_gate, NULL, NULL) == 0);
  assert_eventually(counts_of(NULL).succeeded == 1);
}

TEST(a_task_outlives_the_callers_scope_and_an_error_is_only_counted) {
  const curfew_token scope = curfew_enter(0, NULL);
  assert_int_equal(curfew_spawn(NULL, return_after_gate, AS_RESULT(-EIO), count_release), 0);
  assert_int_equal(curfew_spawn(NULL, return_after_gate, NULL, count_release), 0);
  curfew_leave(scope, NULL);
  if (!SANITIZED) {
    run_in_child(spawn_after_a_fork);
  }
  open_gate();
  assert_eventually(counts_of(NULL).succeeded == 1 && counts_of(NULL).failed == 1);
  assert_int_equal(counts_of(NULL).first_error, -EIO);
  assert_int_equal(released, 2);
}

TEST(tasks_past_the_queue_are_dropped_and_the_rest_outlive_the_spawner) {
  curfew_spawner *spawner = NULL;
  assert_int_equal(curfew_spawner_new(OPTS(.limit = 4, .queue = 1000), &spawner), 0);
  for (int i = 0; i < 1100; i++) {
    assert_int_equal(curfew_spawn(spawner, return_after_gate, NULL, count_release),
                     i < 1004 ? 0 : -EAGAIN);
  }
  assert_eventually(runs == 4);
  const curfew_group_report counts = counts_of(spawner);
  assert_true(counts.running == 4 && counts.queued == 1000 && counts.dropped == 96);
  assert_in_range(count_threads_named("curfew-spawn"), 4, 6);
  assert_int_equal(released, 96);
  curfew_spawner_free(spawner);
  open_gate();
  assert_eventually(released == 1100);
  assert_int_equal(runs, 1004);
}

TEST(cancelling_the_parent_stops_and_drops_tasks) {
  const curfew_token parent = curfew_token_new(CURFEW_FOREVER, NULL);
  curfew_spawner *spawner = NULL;
  assert_int_equal(curfew_spawner_new(OPTS(.limit = 1, .parent = parent), &spawner), 0);
  curfew_spawn(spawner, return_after_gate, NULL, count_release);
  curfew_spawn(spawner, return_after_gate, NULL, count_release);
  assert_eventually(runs == 1);
  curfew_cancel(parent, CURFEW_REASON_EXPLICIT);
  assert_int_equal(curfew_spawn(spawner, return_after_gate, NULL, count_release), -ECANCELED);
  assert_int_equal(curfew_spawn(spawner, NULL, NULL, count_release), -EINVAL);
  open_gate();
  assert_eventually(counts_of(spawner).stopped == 1 && counts_of(spawner).dropped == 2);
  assert_int_equal(released, 4);
  curfew_spawner_free(spawner);
  curfew_token_release(parent, NULL);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      POLICY_TEST(exit_cancels_the_tasks_and_waits_only_briefly),
      POLICY_TEST(a_task_outlives_the_callers_scope_and_an_error_is_only_counted),
      POLICY_TEST(tasks_past_the_queue_are_dropped_and_the_rest_outlive_the_spawner),
      POLICY_TEST(cancelling_the_parent_stops_and_drops_tasks),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
