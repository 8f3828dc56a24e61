/* Every struct that starts with its size, as an older or a newer header would have it. */
#include "support/peers.h"
#include "support/testing.h"

#include <string.h>
#include <sys/mman.h>

/* Each of these uses one struct, undoes what that made, and returns 0 or the call's error. */

static int error_of(int64_t result) { return result < 0 ? (int)result : 0; }

static int scope_opts(void *given) {
  CURFEW_SCOPE(scope, AMPLE, given);
  return error_of(scope);
}

static int token_opts(void *given) {
  const curfew_token token = curfew_token_new(AMPLE, given);
  return token < 0 ? (int)token : curfew_token_release(token, NULL);
}

static int scope_report(void *given) {
  CURFEW_SCOPE(scope, AMPLE, NULL);
  return curfew_leave(scope, given);
}

static int token_report(void *given) {
  const curfew_token token = curfew_token_new(AMPLE, NULL);
  const int result = curfew_token_release(token, given);
  curfew_token_release(token, NULL);
  return result;
}

static int backend_report(void *given) { return error_of(curfew_backend(given)); }

static int connect_opts(void *given) {
  const struct listener listener = open_listener("127.0.0.1", 0);
  const int fd = curfew_connect_host("127.0.0.1", listener.port, given);
  close(fd);
  close(listener.fd);
  return error_of(fd);
}

static void do_nothing(void *arg) { (void)arg; }

static int timer_opts(void *given) {
  const curfew_timer timer = curfew_timer_start_with(NULL, curfew_never(), do_nothing, NULL, given);
  return timer < 0 ? (int)timer : curfew_timer_stop(timer);
}

static int fiber_opts(void *given) {
  curfew_fiber *fiber = NULL;
  const int error = curfew_fiber_new(given, &fiber);
  return error != 0 ? error : curfew_fiber_free(fiber);
}

static int clock_opts(void *given) {
  const int error = curfew_clock_freeze(given);
  return error != 0 ? error : curfew_clock_thaw();
}

static int process_opts(void *given) {
  return curfew_process_run((const char *[]){"true", NULL}, given, NULL);
}

static int process_result(void *given) {
  const curfew_process_opts *capture =
      CURFEW_OPTS(curfew_process_opts, .out = {CURFEW_STDIO_CAPTURE, 0});
  const int error = curfew_process_run((const char *[]){"echo", NULL}, capture, given);
  if (error == 0) {
    curfew_process_result_free(given);
  }
  return error;
}

static int succeed(void *arg, curfew_attempt *attempt) {
  (void)arg;
  return attempt->size == sizeof(curfew_attempt) ? 0 : -EPROTO;
}

static int call_opts(void *given) { return curfew_call(NULL, AMPLE, succeed, NULL, given, NULL); }
static int call_result(void *given) { return curfew_call(NULL, AMPLE, succeed, NULL, NULL, given); }
static int abandoned_counts(void *given) { return curfew_abandoned_count(given); }

static curfew_policy *policy;

static int made_policy(int error) {
  curfew_policy_free(error == 0 ? policy : NULL);
  return error;
}

static int timeout_opts(void *given) {
  return made_policy(curfew_policy_timeout(AMPLE, given, &policy));
}

static int adaptive_opts(void *given) {
  return made_policy(curfew_policy_adaptive(given, &policy));
}

static int retry_opts(void *place) {
  curfew_retry_opts *given = place;
  given->flags = CURFEW_POLICY_IDEMPOTENT;
  return made_policy(curfew_policy_retry(given, &policy));
}

static int hedge_opts(void *place) {
  curfew_hedge_opts *given = place;
  given->flags = CURFEW_POLICY_IDEMPOTENT;
  return made_policy(curfew_policy_hedged(given, &policy));
}

static int two_phase_opts(void *place) {
  curfew_two_phase_opts *given = place;
  curfew_policy *hard = NULL;
  assert_int_equal(curfew_policy_timeout(AMPLE, NULL, &hard), 0);
  given->hard = hard;
  given->flags = CURFEW_POLICY_IDEMPOTENT;
  const int error = made_policy(curfew_policy_two_phase(AMPLE, given, &policy));
  curfew_policy_free(hard);
  return error;
}

static int breaker_opts(void *given) { return made_policy(curfew_policy_breaker(given, &policy)); }

static int bulkhead_opts(void *given) {
  return made_policy(curfew_policy_bulkhead(1, given, &policy));
}

static int breaker_counts(void *given) {
  assert_int_equal(curfew_policy_breaker(NULL, &policy), 0);
  const int error = curfew_breaker_count(policy, given);
  curfew_policy_free(policy);
  return error;
}

static int bulkhead_counts(void *given) {
  assert_int_equal(curfew_policy_bulkhead(1, NULL, &policy), 0);
  const int error = curfew_bulkhead_count(policy, given);
  curfew_policy_free(policy);
  return error;
}

static void never_schedule(void *context, curfew_strand *strand) { (void)context, (void)strand; }

static int strand_opts(void *place) {
  curfew_strand_opts *given = place;
  given->schedule = never_schedule;
  curfew_strand *strand = NULL;
  const int error = curfew_strand_new(NULL, AMPLE, succeed, NULL, NULL, given, &strand);
  curfew_strand_free(strand);
  return error;
}

static int group_opts(void *given) { return curfew_parallel(NULL, 0, given, NULL, NULL); }
static int group_report(void *given) { return curfew_parallel(NULL, 0, NULL, NULL, given); }
static int spawner_report(void *given) { return curfew_spawner_count(NULL, given); }

static int spawner_opts(void *given) {
  curfew_spawner *spawner = NULL;
  const int error = curfew_spawner_new(given, &spawner);
  curfew_spawner_free(spawner);
  return error;
}

static int trail_read(void *given) {
  return curfew_header_parse(CURFEW_HEADER_GRPC, "5S", 2, &(curfew_deadline){0}, given);
}

static int trail_written(void *given) {
  char text[CURFEW_HEADER_VALUE_MAX];
  return error_of(
      curfew_header_format(CURFEW_HEADER_TIMEX, curfew_in(AMPLE), given, text, sizeof text));
}

static int admit_opts(void *given) {
  return curfew_admit(NULL, 0, given, &(curfew_admission){.size = sizeof(curfew_admission)}, NULL);
}

static int admission(void *given) { return curfew_admit(NULL, 0, NULL, given, NULL); }

static int sink_opts(void *given) {
  const curfew_sink sink = curfew_sink_collector(given);
  return sink < 0 ? (int)sink : curfew_sink_remove(sink, AMPLE);
}

static int sink_counts(void *given) {
  const curfew_sink sink = curfew_sink_collector(NULL);
  const int error = curfew_sink_count(sink, given);
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
  return error;
}

static int event_emitted(void *place) {
  curfew_event *given = place;
  given->kind = CURFEW_EVENT_USER;
  return curfew_event_emit(given);
}

static int event_taken(void *given) {
  const curfew_sink sink = curfew_sink_collector(NULL);
  assert_int_equal(event_emitted(&(curfew_event){.size = sizeof(curfew_event)}), 0);
  const int taken = curfew_sink_take(sink, given);
  assert_int_equal(curfew_sink_remove(sink, AMPLE), 0);
  return taken == 0 ? -ENOENT : error_of(taken);
}

struct use {
  const char *name;
  int (*call)(void *given);
  size_t size;
  size_t least; /* to hold the fields that the call requires */
};

#define USE(type, call)                                                                            \
  { #type " in " #call, call, sizeof(type), sizeof(size_t) }
#define END_OF(type, field) ((offsetof(type, field) + sizeof(((type *)0)->field) + 7) / 8 * 8)
#define USE_UP_TO(type, field, call)                                                               \
  { #type, call, sizeof(type), END_OF(type, field) }

static const struct use options[] = {
    USE(curfew_scope_opts, scope_opts),
    USE(curfew_token_opts, token_opts),
    USE(curfew_connect_opts, connect_opts),
    USE(curfew_timer_opts, timer_opts),
    USE(curfew_fiber_opts, fiber_opts),
    USE(curfew_clock_opts, clock_opts),
    USE(curfew_process_opts, process_opts),
    USE(curfew_call_opts, call_opts),
    USE(curfew_timeout_opts, timeout_opts),
    USE(curfew_adaptive_opts, adaptive_opts),
    USE_UP_TO(curfew_retry_opts, flags, retry_opts),
    USE_UP_TO(curfew_hedge_opts, flags, hedge_opts),
    USE_UP_TO(curfew_two_phase_opts, flags, two_phase_opts),
    USE(curfew_breaker_opts, breaker_opts),
    USE(curfew_bulkhead_opts, bulkhead_opts),
    USE_UP_TO(curfew_strand_opts, schedule, strand_opts),
    USE(curfew_group_opts, group_opts),
    USE(curfew_spawner_opts, spawner_opts),
    USE(curfew_trail, trail_written),
    USE(curfew_admit_opts, admit_opts),
    USE(curfew_sink_opts, sink_opts),
    USE_UP_TO(curfew_event, kind, event_emitted),
};

static const struct use reports[] = {
    USE(curfew_report, scope_report),
    USE(curfew_report, token_report),
    USE(curfew_backend_report, backend_report),
    USE_UP_TO(curfew_process_result, reply, process_result), /* what the caller must free */
    USE_UP_TO(curfew_result, length, call_result),           /* likewise */
    USE(curfew_abandoned_counts, abandoned_counts),
    USE(curfew_breaker_counts, breaker_counts),
    USE(curfew_bulkhead_counts, bulkhead_counts),
    USE(curfew_group_report, group_report),
    USE(curfew_group_report, spawner_report),
    USE(curfew_trail, trail_read),
    USE(curfew_admission, admission),
    USE(curfew_sink_counts, sink_counts),
    USE(curfew_event, event_taken),
};

#define FOR_EACH_USE(list)                                                                         \
  for (const struct use *use = (list); use < (list) + COUNT_OF(list); use++)

enum { MORE = 16, ROOM = 1 << 16 };

/* `room` zero bytes that start with `size` and end where memory does, so an overrun faults. */
static unsigned char *blank(size_t room, size_t size) {
  static unsigned char *end;
  if (end == NULL) {
    end = mmap(NULL, 2 * ROOM, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_int_equal(mprotect(end, ROOM, PROT_READ | PROT_WRITE), 0);
    end += ROOM;
  }
  memset(end - room, 0, room);
  return memcpy(end - room, &size, sizeof size);
}

static void expect_result(const struct use *use, unsigned char *given, int expected) {
  size_t size = 0;
  memcpy(&size, given, sizeof size);
  const int result = use->call(given);
  if (result != expected || memcmp(&size, given, sizeof size) != 0) {
    fail_msg("%s, with size %zu: got %d for %d, or its size changed", use->name, size, result,
             expected);
  }
}

static void expect_every_size_to_work(const struct use *use) {
  for (size_t size = use->least; size <= use->size + MORE; size += sizeof(size_t)) {
    expect_result(use, blank(size, size), 0);
  }
}

static void expect_bad_sizes_to_be_refused(const struct use *use) {
  expect_result(use, blank(use->size, 0), -EINVAL);
  expect_result(use, blank(use->size, use->size - 1), -EINVAL);
  expect_result(use, blank(use->size, (size_t)1 << 40), -E2BIG);
}

TEST(shorter_and_longer_structs_work_and_are_never_overrun) {
  FOR_EACH_USE(options) { expect_every_size_to_work(use); }
  FOR_EACH_USE(reports) { expect_every_size_to_work(use); }
}

TEST(a_size_that_no_header_could_give_is_refused) {
  FOR_EACH_USE(options) { expect_bad_sizes_to_be_refused(use); }
  FOR_EACH_USE(reports) { expect_bad_sizes_to_be_refused(use); }
}

TEST(an_option_from_a_newer_header_is_refused) {
  FOR_EACH_USE(options) {
    for (size_t at = use->size; at < use->size + MORE; at += MORE - 1) {
      unsigned char *given = blank(use->size + MORE, use->size + MORE);
      given[at] = 1;
      expect_result(use, given, -E2BIG);
    }
  }
}

TEST(report_fields_from_a_newer_header_become_zero) {
  FOR_EACH_USE(reports) {
    unsigned char *given = blank(use->size + MORE, use->size + MORE);
    memset(given + use->size, 0xff, MORE);
    expect_result(use, given, 0);
    assert_memory_equal(given + use->size, (char[MORE]){0}, MORE);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(shorter_and_longer_structs_work_and_are_never_overrun),
      cmocka_unit_test(a_size_that_no_header_could_give_is_refused),
      cmocka_unit_test(an_option_from_a_newer_header_is_refused),
      cmocka_unit_test(report_fields_from_a_newer_header_become_zero),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
