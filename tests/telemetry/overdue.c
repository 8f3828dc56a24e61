#include "propagation/headers.h"
#include "support/resources.h"

#include <pthread.h>
#include <stdatomic.h>

static curfew_sink problems(void) {
  return curfew_sink_collector(SINK_OPTS(.flags = CURFEW_SINK_PROBLEMS));
}

static curfew_event await_event(curfew_sink collector) {
  assert_eventually(counts_of(collector).queued != 0);
  return take_event(collector);
}

/* A loaded machine can hold any scope open for long enough to be reported. */
static curfew_event take_finish(curfew_sink collector) {
  curfew_event event = take_event(collector);
  while (event.kind == CURFEW_EVENT_STILL_RUNNING) {
    event = take_event(collector);
  }
  return event;
}

TEST(work_that_ends_late_without_noticing_is_a_problem) {
  const curfew_sink sink = problems();
  curfew_leave(curfew_enter(AMPLE, NULL), NULL);
  const curfew_token scope = curfew_enter(CURFEW_MS(1), SCOPE_OPTS(.name = "late"));
  plain_sleep(CURFEW_MS(5));
  assert_int_equal(curfew_leave(scope, NULL), 0);
  const curfew_event event = take_finish(sink);
  assert_string_equal(event.name, "late");
  assert_int_equal(event.outcome, CURFEW_OUTCOME_OK);
  assert_int_equal(event.flags, CURFEW_EVENT_OVERDUE);
  assert_true(event.overrun >= CURFEW_MS(4));
  assert_times_out(CURFEW_MS(1), curfew_sleep(AMPLE));
  assert_int_equal(take_finish(sink).flags, 0);
  assert_no_more_events(sink);
}

static void assert_ends_overdue(curfew_sink sink, curfew_token scope) {
  plain_sleep(CURFEW_MS(110));
  const int verdict = curfew_leave(scope, NULL);
  const curfew_event event = take_finish(sink);
  assert_int_equal(event.id, scope);
  if (verdict == 0) { /* on a loaded machine, it may have been born too late */
    assert_int_equal(event.flags, CURFEW_EVENT_OVERDUE | CURFEW_EVENT_INHERITED);
    assert_true(event.overrun >= CURFEW_MS(10));
  }
}

TEST(so_is_work_that_outlasts_a_parents_deadline_or_a_grace) {
  const curfew_sink sink = problems();
  const curfew_token token = curfew_token_new(CURFEW_MS(100), NULL);
  assert_ends_overdue(sink, curfew_enter(AMPLE, SCOPE_OPTS(.parent = token)));
  const curfew_token outer = curfew_enter(CURFEW_MS(50), NULL);
  assert_ends_overdue(
      sink, curfew_enter(AMPLE, SCOPE_OPTS(.flags = CURFEW_SCOPE_SHIELD, .grace = CURFEW_MS(50))));
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
  curfew_leave(outer, NULL);
  curfew_token_release(token, NULL);
}

static int be_refused(__attribute__((unused)) void *arg) { return -ECONNREFUSED; }

TEST(a_task_that_fails_ends_with_its_error) {
  const curfew_sink sink = curfew_sink_collector(NULL);
  assert_int_equal(curfew_parallel((curfew_task[]){{be_refused, NULL}}, 1, NULL, NULL, NULL),
                   -ECONNREFUSED);
  curfew_event event = take_event(sink);
  while (event.phase != CURFEW_PHASE_FINISH) {
    event = take_event(sink);
  }
  assert_int_equal(event.outcome, CURFEW_OUTCOME_ERROR);
  assert_int_equal(event.error, -ECONNREFUSED);
  assert_no_more_events(sink);
}

TEST(a_scope_that_is_still_open_long_after_a_stop_is_reported) {
  for (int idle = 0; idle < 2; ++idle) {
    const curfew_sink sink = problems();
    const curfew_token scope = curfew_enter(CURFEW_FOREVER, SCOPE_OPTS(.idle = 1));
    const int64_t start = clock_ns();
    if (idle) {
      assert_eventually(curfew_check_blocked("test", (curfew_deadline){start}) != 0);
    } else {
      curfew_cancel(scope, CURFEW_REASON_EXPLICIT);
    }
    const curfew_event event = await_event(sink);
    assert_took(start, CURFEW_MS(250));
    assert_int_equal(event.kind, CURFEW_EVENT_STILL_RUNNING);
    assert_int_equal(event.reason, idle ? CURFEW_REASON_TIMEOUT : CURFEW_REASON_EXPLICIT);
    assert_true(event.overrun >= CURFEW_MS(250));
    assert_no_more_events(sink);
    curfew_leave(scope, NULL);
  }
}

static int dawdle(__attribute__((unused)) void *arg, __attribute__((unused)) curfew_attempt *own) {
  plain_sleep(CURFEW_MS(120));
  return 0;
}

TEST(a_call_that_ends_late_is_a_problem) {
  const curfew_sink sink = problems();
  assert_int_equal(curfew_call(NULL, CURFEW_MS(100), dawdle, NULL, NULL, NULL), 0);
  assert_int_equal(take_finish(sink).kind, CURFEW_EVENT_SCOPE);
  const curfew_event call = take_finish(sink);
  assert_int_equal(call.kind, CURFEW_EVENT_CALL);
  assert_int_equal(call.flags, CURFEW_EVENT_OVERDUE);
  assert_no_more_events(sink);
}

TEST(a_stuck_scope_gets_one_event_while_it_is_still_open) {
  const curfew_sink sink = problems();
  const curfew_token roomy = curfew_enter(AMPLE, NULL);
  const int64_t start = clock_ns();
  const curfew_token stuck = curfew_enter(CURFEW_MS(20), SCOPE_OPTS(.name = "stuck"));
  const curfew_token inner = curfew_enter(CURFEW_MS(30), NULL);
  const curfew_event event = await_event(sink);
  assert_took(start, CURFEW_MS(270));
  assert_int_equal(event.kind, CURFEW_EVENT_STILL_RUNNING);
  assert_string_equal(event.name, "stuck");
  assert_int_equal(event.parent, stuck);
  assert_int_equal(event.thread, gettid());
  assert_int_equal(event.budget, CURFEW_MS(20));
  assert_int_equal(event.elapsed - event.overrun, CURFEW_MS(20));
  plain_sleep(CURFEW_MS(600));
  assert_no_more_events(sink);
  assert_int_equal(curfew_leave(inner, NULL) | curfew_leave(stuck, NULL), 0); /* only looked at */
  curfew_leave(roomy, NULL);
  assert_eventually(count_threads_named("curfew-overdue") == 0);
}

TEST(a_scope_that_was_stuck_before_the_sink_came_is_reported_too) {
  const curfew_token scope = curfew_enter(0, NULL);
  assert_int_equal(count_threads_named("curfew-overdue"), 0);
  const curfew_sink sink = problems();
  assert_int_equal(await_event(sink).parent, scope);
  assert_no_more_events(sink);
  curfew_leave(scope, NULL);
}

TEST(a_dozing_watch_hears_of_a_new_scope_and_of_a_moved_one) {
  const curfew_sink sink = problems();
  const curfew_token outer = curfew_enter(AMPLE, NULL);
  plain_sleep(CURFEW_MS(600));
  const curfew_token inner = curfew_enter(0, NULL);
  assert_int_equal(await_event(sink).parent, inner);
  curfew_leave(inner, NULL);
  take_event(sink);
  assert_int_equal(curfew_token_move(outer, curfew_now()), 0);
  assert_int_equal(await_event(sink).parent, outer);
  assert_no_more_events(sink);
  assert_eventually(count_threads_named("curfew-overdue") == 0);
  curfew_leave(outer, NULL);
}

TEST(a_suspended_fiber_under_a_tokens_deadline_is_reported) {
  const curfew_sink sink = problems();
  const curfew_token token = curfew_token_new(CURFEW_MS(1), NULL);
  curfew_fiber *fiber = NULL;
  assert_int_equal(curfew_fiber_new(NULL, &fiber), 0);
  curfew_fiber_switch(fiber);
  const curfew_token scope = curfew_enter(CURFEW_FOREVER, SCOPE_OPTS(.parent = token));
  curfew_fiber_switch(NULL);
  const curfew_event event = await_event(sink);
  assert_int_equal(event.parent, scope);
  assert_int_equal(event.flags, CURFEW_EVENT_OVERDUE | CURFEW_EVENT_INHERITED);
  assert_no_more_events(sink);
  curfew_fiber_free(fiber);
  curfew_token_release(token, NULL);
}

static void *churn(void *stop) {
  while (!*(atomic_bool *)stop) {
    const curfew_token outer = curfew_enter(AMPLE, SCOPE_OPTS(.name = "outer"));
    curfew_leave(curfew_enter(AMPLE, SCOPE_OPTS(.name = "inner")), NULL);
    curfew_leave(outer, NULL);
  }
  return NULL;
}

TEST(scopes_that_come_and_go_during_a_look_are_not_reported) {
  const curfew_sink sink = problems();
  atomic_bool stop = false;
  pthread_t thread;
  assert_int_equal(pthread_create(&thread, NULL, churn, &stop), 0);
  const curfew_token scope = curfew_enter(CURFEW_MS(300), NULL);
  const curfew_event event = await_event(sink);
  stop = true;
  pthread_join(thread, NULL);
  assert_int_equal(event.parent, scope);
  assert_no_more_events(sink);
  curfew_leave(scope, NULL);
}

TEST(a_token_whose_own_deadline_ran_out_is_reported_as_it_is_released) {
  const curfew_sink sink = curfew_sink_collector(NULL);
  const curfew_token token = curfew_token_new(CURFEW_MS(1), TOKEN_OPTS(.name = "request"));
  const curfew_token child = curfew_token_new(AMPLE, CHILD_OF(token));
  plain_sleep(CURFEW_MS(2));
  assert_int_equal(curfew_token_release(child, NULL), -ETIMEDOUT);
  assert_int_equal(curfew_token_release(token, NULL), -ETIMEDOUT);
  assert_int_equal(curfew_token_release(curfew_token_new(AMPLE, NULL), NULL), 0);
  const curfew_event event = take_event(sink);
  assert_int_equal(event.kind, CURFEW_EVENT_TOKEN);
  assert_int_equal(event.outcome, CURFEW_OUTCOME_TIMEOUT);
  assert_int_equal(event.id, token);
  assert_int_equal(event.budget, CURFEW_MS(1));
  assert_string_equal(event.name, "request");
  assert_no_more_events(sink);
}

static curfew_deadline admitted(const char *value, curfew_duration cap) {
  curfew_admission admission = {.size = sizeof admission};
  const curfew_field field = FIELD("X-TIMEx-Deadline", value);
  curfew_admit(&field, 1, CURFEW_OPTS(curfew_admit_opts, .max_budget = cap), &admission, NULL);
  return admission.deadline;
}

TEST(a_timeout_names_the_service_that_set_its_deadline) {
  const curfew_sink sink = problems();
  const curfew_deadline first = admitted("ms=200;origin=gateway", 0);
  const curfew_deadline second = admitted("ms=200;origin=batch", 0);
  for (int i = 0; i < 2000; ++i) {
    admitted("ms=60000;origin=others", 0);
  }
  const curfew_token request = curfew_enter_at(first, NULL);
  assert_times_out(0, curfew_sleep(AMPLE));
  const curfew_token inner = curfew_enter(AMPLE, NULL);
  curfew_sleep(AMPLE);
  curfew_leave(inner, NULL);
  curfew_leave(request, NULL);
  const curfew_token token = curfew_token_new_at(second, NULL);
  assert_eventually(curfew_token_check(token) != 0);
  curfew_token_release(token, NULL);
  const curfew_token capped = curfew_enter_at(admitted("ms=60000;origin=gateway", 1), NULL);
  curfew_sleep(AMPLE);
  curfew_leave(capped, NULL);
  take_finish(sink); /* its own limit, unless the machine is slow */
  const char *origins[] = {"gateway", "gateway", "batch", ""};
  for (size_t i = 0; i < COUNT_OF(origins); ++i) {
    const curfew_event event = take_finish(sink);
    assert_string_equal(event.origin, origins[i]);
  }
  assert_no_more_events(sink);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(work_that_ends_late_without_noticing_is_a_problem),
      cmocka_unit_test(a_call_that_ends_late_is_a_problem),
      cmocka_unit_test(a_stuck_scope_gets_one_event_while_it_is_still_open),
      cmocka_unit_test(a_scope_that_was_stuck_before_the_sink_came_is_reported_too),
      cmocka_unit_test(a_dozing_watch_hears_of_a_new_scope_and_of_a_moved_one),
      cmocka_unit_test(a_suspended_fiber_under_a_tokens_deadline_is_reported),
      cmocka_unit_test(scopes_that_come_and_go_during_a_look_are_not_reported),
      cmocka_unit_test(a_token_whose_own_deadline_ran_out_is_reported_as_it_is_released),
      cmocka_unit_test(a_timeout_names_the_service_that_set_its_deadline),
      cmocka_unit_test(so_is_work_that_outlasts_a_parents_deadline_or_a_grace),
      cmocka_unit_test(a_task_that_fails_ends_with_its_error),
      cmocka_unit_test(a_scope_that_is_still_open_long_after_a_stop_is_reported),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
