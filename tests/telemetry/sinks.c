#include "support/isolation.h"
#include "support/resources.h"
#include "support/threads.h"
#include "telemetry/events.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <string.h>

struct tally {
  atomic_long starts;
  atomic_long finishes;
  atomic_long out_of_order;
  atomic_long released;
  atomic_long thread;
  curfew_sink own;
  atomic_int own_flush;
  atomic_int own_remove;
  sem_t gate;
};

static void count_start(void *tally, const curfew_event *event) {
  ((struct tally *)tally)->starts += event->phase == CURFEW_PHASE_START;
}

static void count_finish(void *argument, const curfew_event *event) {
  struct tally *tally = argument;
  tally->out_of_order += event->value != tally->finishes++;
  tally->thread = gettid();
}

static void wait_at_gate(void *tally, const curfew_event *event) {
  count_finish(tally, event);
  sem_wait(&((struct tally *)tally)->gate);
}

static void count_release(void *tally) { ++((struct tally *)tally)->released; }

TEST(nothing_is_watched_and_no_thread_runs_by_default) {
  assert_false(curfew_telemetry_active());
  assert_int_equal(emit_numbered(1), 0);
  const curfew_sink collector = curfew_sink_collector(NULL);
  assert_true(curfew_telemetry_active());
  emit_numbered(2);
  assert_int_equal(take_event(collector).value, 2);
  assert_int_equal(count_threads_named("curfew-sink"), 0);
  assert_no_more_events(collector);
  assert_false(curfew_telemetry_active());
}

TEST(a_collector_keeps_every_field_and_stamps_the_time_and_thread) {
  const curfew_sink collector = curfew_sink_collector(NULL);
  curfew_event sent =
      *EVENT(.kind = CURFEW_EVENT_CALL, .phase = CURFEW_PHASE_FINISH,
             .outcome = CURFEW_OUTCOME_TIMEOUT, .reason = 1, .limit = 2, .error = -3, .attempt = 4,
             .flags = 1, .id = curfew_event_id(), .parent = 6, .budget = 7, .elapsed = 8,
             .overrun = 9, .value = 10, .name = "n", .strategy = "s", .call = "c", .detail = "d");
  const time_t before = time(NULL);
  errno = EDOM;
  assert_int_equal(curfew_event_emit(&sent), 0);
  assert_int_equal(errno, EDOM);
  const curfew_event got = take_event(collector);
  assert_in_range(got.time / CURFEW_SEC(1), before, before + 60);
  sent.time = got.time;
  sent.thread = gettid();
  assert_memory_equal(&got, &sent, sizeof got);
  assert_no_more_events(collector);
}

TEST(a_string_with_no_room_for_its_nul_is_cut_between_characters) {
  const curfew_sink collector = curfew_sink_collector(NULL);
  curfew_event event = *EVENT(.kind = CURFEW_EVENT_USER);
  for (size_t i = 0; i < sizeof event.name; i += 4) {
    memcpy(event.name + i, (char[]){'\xf0', '\x9f', '\x95', '\x90'}, 4);
  }
  memset(event.detail, 'x', sizeof event.detail);
  curfew_event_emit(&event);
  event = take_event(collector);
  assert_int_equal(strlen(event.name), CURFEW_NAME_MAX - 4);
  assert_int_equal(strlen(event.detail), CURFEW_DETAIL_MAX - 1);
  assert_no_more_events(collector);
}

TEST(flags_choose_the_events_that_a_sink_takes) {
  const curfew_sink usual = curfew_sink_collector(NULL);
  const curfew_sink starts = curfew_sink_collector(SINK_OPTS(.flags = CURFEW_SINK_STARTS));
  const curfew_sink problems = curfew_sink_collector(SINK_OPTS(.flags = CURFEW_SINK_PROBLEMS));
  curfew_event_emit(EVENT(.kind = CURFEW_EVENT_CALL, .phase = CURFEW_PHASE_START));
  curfew_event_emit(
      EVENT(.kind = CURFEW_EVENT_CALL, .phase = CURFEW_PHASE_FINISH, .outcome = CURFEW_OUTCOME_OK));
  curfew_event_emit(EVENT(.kind = CURFEW_EVENT_CLOCK_SKEW));
  assert_int_equal(counts_of(usual).queued, 2);
  assert_int_equal(counts_of(starts).queued, 3);
  assert_int_equal(take_event(problems).kind, CURFEW_EVENT_CLOCK_SKEW);
  assert_no_more_events(problems);
  curfew_sink_remove(usual, 0);
  curfew_sink_remove(starts, 0);
}

TEST(several_callback_sinks_each_get_every_event_in_order) {
  struct tally queued = {0};
  struct tally direct = {0};
  const curfew_sink sinks[] = {
      curfew_sink_callbacks(count_start, count_finish, &queued,
                            SINK_OPTS(.release = count_release)),
      curfew_sink_callbacks(NULL, count_finish, &direct,
                            SINK_OPTS(.flags = CURFEW_SINK_INLINE, .release = count_release))};
  for (int i = 0; i < 1000; ++i) {
    curfew_event_emit(EVENT(.kind = CURFEW_EVENT_USER, .phase = CURFEW_PHASE_START));
    emit_numbered(i);
    assert_int_equal(direct.finishes, i + 1);
  }
  for (size_t i = 0; i < COUNT_OF(sinks); ++i) {
    assert_int_equal(curfew_sink_remove(sinks[i], AMPLE), 0);
  }
  assert_int_equal(queued.starts, 1000);
  assert_int_equal(queued.finishes, 1000);
  assert_int_equal(queued.out_of_order + direct.out_of_order, 0);
  assert_int_equal(direct.thread, gettid());
  assert_int_not_equal(queued.thread, gettid());
  assert_true(queued.released == 1 && direct.released == 1);
}

TEST(an_event_arrives_with_no_flush_and_the_idle_thread_ends) {
  struct tally tally = {0};
  const curfew_sink sink = curfew_sink_callbacks(NULL, count_finish, &tally, NULL);
  for (int i = 0; i < 3; ++i) {
    emit_numbered(i);
    assert_eventually(tally.finishes == i + 1);
  }
  assert_eventually(count_threads_named("curfew-sink") == 0);
  emit_numbered(3);
  assert_eventually(tally.finishes == 4);
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
}

TEST(a_stuck_callback_loses_counted_events_and_holds_up_nothing) {
  static struct tally tally;
  sem_init(&tally.gate, 0, 0);
  const curfew_sink stuck = curfew_sink_callbacks(
      NULL, wait_at_gate, &tally, SINK_OPTS(.capacity = 10, .release = count_release));
  const curfew_sink healthy = curfew_sink_collector(NULL);
  for (int i = 0; i < 100; ++i) {
    emit_numbered(i);
  }
  assert_eventually(tally.finishes == 1);
  assert_int_equal(counts_of(stuck).lost, 90);
  assert_int_equal(counts_of(stuck).queued, 10);
  assert_int_equal(counts_of(healthy).queued, 100);
  assert_times_out(CURFEW_MS(10), curfew_sleep(AMPLE));

  const int64_t start = clock_ns();
  assert_int_equal(curfew_sink_flush(0, CURFEW_MS(10)), -ETIMEDOUT);
  assert_int_equal(curfew_sink_remove(stuck, CURFEW_MS(10)), -ETIMEDOUT);
  assert_took(start, CURFEW_MS(20));
  assert_int_equal(curfew_sink_remove(stuck, 0), -ESTALE);
  assert_int_equal(tally.released, 0);
  sem_post(&tally.gate);
  assert_eventually(tally.released == 1);
  assert_int_equal(tally.finishes, 1);
  curfew_sink_remove(healthy, 0);
}

static void use_the_library_and_leave(void *argument, const curfew_event *event) {
  struct tally *tally = argument;
  count_finish(tally, event);
  emit_numbered(99);
  tally->own_flush = curfew_sink_flush(tally->own, AMPLE);
  tally->own_remove = curfew_sink_remove(tally->own, AMPLE);
}

TEST(a_callback_causes_no_events_and_may_remove_its_own_sink) {
  for (uint64_t flags = 0; flags <= CURFEW_SINK_INLINE; flags += CURFEW_SINK_INLINE) {
    struct tally tally = {0};
    const curfew_sink collector = curfew_sink_collector(NULL);
    tally.own = curfew_sink_callbacks(NULL, use_the_library_and_leave, &tally,
                                      SINK_OPTS(.flags = flags, .release = count_release));
    emit_numbered(0);
    assert_eventually(tally.released == 1);
    assert_int_equal(tally.own_flush, flags == 0 ? -EDEADLK : 0);
    assert_int_equal(tally.own_remove, -ETIMEDOUT);
    assert_int_equal(take_event(collector).value, 0);
    assert_no_more_events(collector);
  }
}

static atomic_bool stop_emitting;

static void *emit_until_stopped(__attribute__((unused)) void *unused) {
  intptr_t count = 0;
  while (!stop_emitting) {
    emit_numbered(count++);
  }
  return AS_RESULT(count);
}

TEST(sinks_come_and_go_under_fire_and_every_event_is_delivered_or_counted) {
  struct tally steady = {0};
  const curfew_sink sink =
      curfew_sink_callbacks(NULL, count_finish, &steady, SINK_OPTS(.capacity = 64));
  stop_emitting = false;
  const pthread_t threads[] = {start_thread(emit_until_stopped, NULL),
                               start_thread(emit_until_stopped, NULL)};
  for (int round = 0; round < 60; ++round) {
    struct tally tally = {0};
    const curfew_sink brief = curfew_sink_callbacks(
        NULL, count_finish, &tally,
        SINK_OPTS(.flags = round % 2 != 0 ? CURFEW_SINK_INLINE : 0, .release = count_release));
    assert_eventually(tally.finishes > 0);
    assert_int_equal(curfew_sink_remove(brief, AMPLE), 0);
    assert_int_equal(tally.released, 1);
  }
  stop_emitting = true;
  const intptr_t sent = join_thread(threads[0]) + join_thread(threads[1]);
  assert_int_equal(curfew_sink_flush(sink, AMPLE), 0);
  assert_int_equal(counts_of(sink).delivered, steady.finishes);
  assert_int_equal(counts_of(sink).lost, sent - steady.finishes);
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
}

TEST(a_child_forked_under_fire_has_working_empty_sinks) {
  if (SANITIZED) {
    skip(); /* the sanitizers' own locks aren't safe across a fork among threads */
  }
  struct tally tally = {0};
  const curfew_sink sink = curfew_sink_callbacks(NULL, count_finish, &tally, NULL);
  const curfew_sink collector = curfew_sink_collector(NULL);
  stop_emitting = false;
  const pthread_t thread = start_thread(emit_until_stopped, NULL);
  emit_numbered(0);
  for (int round = 0; round < 20; ++round) {
    const pid_t child = fork();
    if (child == 0) {
      curfew_event event = {.size = sizeof event};
      tally.finishes = 0;
      emit_numbered(-1);
      REQUIRE(curfew_sink_take(collector, &event) == 1);
      REQUIRE(event.value == -1 && event.thread == getpid());
      REQUIRE(curfew_sink_remove(sink, AMPLE) == 0 && tally.finishes == 1);
      _exit(0);
    }
    assert_child_passes(child);
  }
  stop_emitting = true;
  join_thread(thread);
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
  assert_int_equal(curfew_sink_remove(collector, 0), 0);
}

TEST(the_number_of_sinks_is_capped_and_old_handles_stay_stale) {
  curfew_sink sinks[CURFEW_SINKS_MAX];
  const curfew_sink old = curfew_sink_collector(NULL);
  assert_no_more_events(old);
  for (size_t i = 0; i < COUNT_OF(sinks); ++i) {
    sinks[i] = curfew_sink_collector(SINK_OPTS(.capacity = 1));
  }
  assert_int_equal(curfew_sink_collector(NULL), -ENOSPC);
  emit_numbered(7);
  assert_int_equal(curfew_sink_take(old, EVENT(.kind = 0)), -ESTALE);
  assert_int_equal(curfew_sink_count(old, CURFEW_OPTS(curfew_sink_counts, .lost = 0)), -ESTALE);
  assert_int_equal(curfew_sink_flush(old, 0), -ESTALE);
  assert_int_equal(curfew_sink_remove(old, 0), -ESTALE);
  for (size_t i = 0; i < COUNT_OF(sinks); ++i) {
    assert_int_equal(take_event(sinks[i]).value, 7);
    assert_no_more_events(sinks[i]);
  }
}

TEST(bad_arguments_are_refused) {
  assert_int_equal(curfew_sink_callbacks(NULL, NULL, NULL, NULL), -EINVAL);
  assert_int_equal(curfew_sink_collector(SINK_OPTS(.flags = CURFEW_SINK_INLINE)), -EINVAL);
  assert_int_equal(curfew_sink_collector(SINK_OPTS(.flags = 1 << 20)), -EINVAL);
  assert_int_equal(curfew_sink_collector(SINK_OPTS(.capacity = SIZE_MAX)), -EINVAL);
  assert_int_equal(curfew_sink_collector(&(curfew_sink_opts){0}), -EINVAL);
  assert_int_equal(curfew_sink_remove(0, 0), -EINVAL);
  assert_int_equal(curfew_sink_flush(INT64_MAX, 0), -EINVAL);
  assert_int_equal(curfew_event_emit(NULL), -EINVAL);
  assert_int_equal(curfew_event_emit(EVENT(.kind = 1, .phase = 3)), -EINVAL);
  assert_int_equal(curfew_event_emit(EVENT(.kind = 1, .outcome = 7)), -EINVAL);
  assert_false(curfew_telemetry_active());

  const curfew_sink sink = curfew_sink_callbacks(count_start, NULL, NULL, NULL);
  assert_int_equal(curfew_sink_take(sink, EVENT(.kind = 0)), -EINVAL);
  assert_int_equal(curfew_sink_count(sink, NULL), -EINVAL);
  assert_int_equal(curfew_sink_remove(sink, 0), 0);
}

TEST(kinds_and_outcomes_have_names) {
  assert_string_equal(curfew_event_kind_name(CURFEW_EVENT_HEADER_UNREADABLE), "header_unreadable");
  assert_string_equal(curfew_event_kind_name(CURFEW_EVENT_USER + 5), "user");
  assert_string_equal(curfew_event_kind_name(-1), "unknown");
  assert_string_equal(curfew_outcome_name(CURFEW_OUTCOME_HARD_TIMEOUT), "hard_timeout");
  assert_string_equal(curfew_outcome_name(7), "unknown");
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(nothing_is_watched_and_no_thread_runs_by_default),
      cmocka_unit_test(a_collector_keeps_every_field_and_stamps_the_time_and_thread),
      cmocka_unit_test(a_string_with_no_room_for_its_nul_is_cut_between_characters),
      cmocka_unit_test(flags_choose_the_events_that_a_sink_takes),
      cmocka_unit_test(several_callback_sinks_each_get_every_event_in_order),
      cmocka_unit_test(an_event_arrives_with_no_flush_and_the_idle_thread_ends),
      cmocka_unit_test(a_stuck_callback_loses_counted_events_and_holds_up_nothing),
      cmocka_unit_test(a_callback_causes_no_events_and_may_remove_its_own_sink),
      cmocka_unit_test(sinks_come_and_go_under_fire_and_every_event_is_delivered_or_counted),
      cmocka_unit_test(a_child_forked_under_fire_has_working_empty_sinks),
      cmocka_unit_test(the_number_of_sinks_is_capped_and_old_handles_stay_stale),
      cmocka_unit_test(bad_arguments_are_refused),
      cmocka_unit_test(kinds_and_outcomes_have_names),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
