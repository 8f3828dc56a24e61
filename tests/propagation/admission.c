#include "propagation/headers.h"

#include <stdlib.h>

#define LIMITS(...) CURFEW_OPTS(curfew_admit_opts, __VA_ARGS__)
#define EMPTY_ADMISSION ((curfew_admission){.size = sizeof(curfew_admission)})

static curfew_trail assert_admits(const char *name, const char *value,
                                  const curfew_admit_opts *limits, curfew_duration budget) {
  curfew_admission admission = EMPTY_ADMISSION;
  curfew_trail trail = EMPTY_TRAIL;
  const curfew_field field = FIELD(name, value);
  const int64_t start = clock_ns();
  assert_int_equal(curfew_admit(&field, 1, limits, &admission, &trail), 0);
  assert_budget(admission.deadline, start, budget);
  assert_true(admission.status == 0 && admission.outcome == NULL && admission.body == NULL);
  return trail;
}

static void assert_refuses(const char *value, int error, const char *outcome) {
  curfew_admission admission = EMPTY_ADMISSION;
  const curfew_field field = FIELD("X-TIMEx-Deadline", value);
  const curfew_admit_opts *limits = LIMITS(.max_depth = 3, .default_budget = AMPLE);
  assert_int_equal(curfew_admit(&field, 1, limits, &admission, NULL), error);
  assert_int_equal(admission.status, 503);
  assert_string_equal(admission.outcome, outcome);
  assert_string_equal(strchr(admission.body, '\n'), "\n");
  assert_true(curfew_expired(admission.deadline));
}

TEST(a_request_loop_ends_however_high_the_limit_on_hops) {
  curfew_trail trail = {.size = sizeof trail};
  int result = 0;
  int hops = 0;
  for (; result == 0 && hops < 200; ++hops) {
    char value[CURFEW_HEADER_VALUE_MAX];
    curfew_header_format_duration(CURFEW_HEADER_TIMEX, AMPLE, &trail, value, sizeof value);
    const curfew_field field = FIELD("X-TIMEx-Deadline", value);
    curfew_admission admission = EMPTY_ADMISSION;
    result = curfew_admit(&field, 1, LIMITS(.max_depth = 100), &admission, &trail);
  }
  assert_int_equal(result, -ELOOP);
  assert_int_equal(hops, CURFEW_HOPS_MAX);
}

TEST(names_match_in_any_case) {
  for (curfew_header kind = CURFEW_HEADER_TIMEX; kind < CURFEW_HEADER_TIMEX_WALL; ++kind) {
    const char *name = curfew_header_name(kind);
    assert_int_equal(curfew_header_kind(name, strlen(name)), kind);
    assert_int_equal(curfew_header_kind(name, strlen(name) - 1), CURFEW_HEADER_NONE);
  }
  assert_int_equal(curfew_header_kind("x-timex-DEADLINE", 16), CURFEW_HEADER_TIMEX);
  assert_int_equal(curfew_header_kind("GRPC-Timeout", 12), CURFEW_HEADER_GRPC);
  assert_int_equal(curfew_header_kind("grpc\rtimeout", 12), CURFEW_HEADER_NONE);
  assert_int_equal(curfew_header_kind("", 0), CURFEW_HEADER_NONE);
  assert_null(curfew_header_name(CURFEW_HEADER_NONE));
}

TEST(the_tightest_header_wins_in_any_order_and_the_trail_survives) {
  const curfew_field all[] = {FIELD("Host", "example"),
                              FIELD("x-timex-deadline", "ms=90000;origin=gw;depth=2"),
                              FIELD("X-TIMEx-Deadline", "ms=inf;depth=5"),
                              FIELD("Grpc-Timeout", "30S"),
                              FIELD("x-envoy-expected-rq-timeout-ms", "0"),
                              FIELD("x-envoy-upstream-rq-timeout-ms", "soon"),
                              {"grpc-timeout", 12, NULL, 0},
                              FIELD("connect-timeout-ms", "60000")};
  for (size_t first = 0; first < COUNT_OF(all); ++first) {
    curfew_field fields[COUNT_OF(all)];
    for (size_t i = 0; i < COUNT_OF(all); ++i) {
      fields[i] = all[(first + i) % COUNT_OF(all)];
    }
    curfew_trail trail = EMPTY_TRAIL;
    curfew_deadline deadline;
    const int64_t start = clock_ns();
    assert_int_equal(curfew_headers_parse(fields, COUNT_OF(all), &deadline, &trail), 0);
    assert_budget(deadline, start, CURFEW_SEC(30));
    assert_int_equal(trail.header, CURFEW_HEADER_GRPC);
    assert_string_equal(trail.origin, "gw");
    assert_int_equal(trail.depth, 5);
    assert_non_null(trail.why);
  }
  curfew_deadline deadline;
  assert_int_equal(curfew_headers_parse(all, 1, &deadline, NULL), -ENOENT);
  assert_int_equal(curfew_headers_parse(NULL, 0, &deadline, NULL), -ENOENT);
  assert_int_equal(curfew_headers_parse(all + 5, 2, &deadline, NULL), -EBADMSG);
}

TEST(nothing_that_a_client_sends_lifts_the_cap) {
  const curfew_admit_opts *caps[] = {
      LIMITS(.max_budget = AMPLE), LIMITS(.max_budget = AMPLE, .default_budget = 2 * AMPLE),
      LIMITS(.max_budget = AMPLE, .flags = CURFEW_ADMIT_INF_AS_DEFAULT)};
  for (size_t i = 0; i < COUNT_OF(caps); ++i) {
    assert_admits("X-TIMEx-Deadline", "ms=inf", caps[i], AMPLE);
    assert_admits("X-TIMEx-Deadline", "wall=9999-01-01T00:00:00Z", caps[i], AMPLE);
    assert_non_null(assert_admits("X-TIMEx-Deadline", "junk", caps[i], AMPLE).why);
    assert_null(assert_admits("Host", "example", caps[i], AMPLE).why);
    assert_admits("grpc-timeout", "99999999H", caps[i], AMPLE);
    assert_admits("x-envoy-expected-rq-timeout-ms", "0", caps[i], AMPLE);
    const curfew_trail trail =
        assert_admits("X-TIMEx-Deadline", "ms=900000;origin=gw;depth=4", caps[i], AMPLE);
    assert_string_equal(written(CURFEW_HEADER_TIMEX, AMPLE, &trail), "ms=60000;origin=gw;depth=5");
    assert_admits("X-TIMEx-Deadline", "ms=30000", caps[i], CURFEW_SEC(30));
  }
}

TEST(the_default_is_for_requests_that_ask_for_nothing) {
  const curfew_admit_opts *usual = LIMITS(.default_budget = AMPLE, .origin = "us");
  assert_admits("Host", "example", NULL, CURFEW_FOREVER);
  assert_string_equal(assert_admits("Host", "example", usual, AMPLE).origin, "us");
  assert_admits("X-TIMEx-Deadline", "ms=junk", usual, AMPLE);
  assert_admits("X-TIMEx-Deadline", "ms=120000", usual, 2 * AMPLE);
  assert_admits("X-TIMEx-Deadline", "ms=inf", usual, CURFEW_FOREVER);
  const curfew_trail trail = assert_admits(
      "X-TIMEx-Deadline", "ms=inf;origin=gw;depth=2",
      LIMITS(.default_budget = AMPLE, .origin = "us", .flags = CURFEW_ADMIT_INF_AS_DEFAULT), AMPLE);
  assert_string_equal(trail.origin, "gw");
  assert_int_equal(trail.depth, 2);
}

TEST(a_request_that_is_expired_or_too_deep_is_refused_and_reported) {
  const curfew_sink collector = curfew_sink_collector(NULL);
  assert_admits("X-TIMEx-Deadline", "ms=60000;depth=3", LIMITS(.max_depth = 3), AMPLE);
  assert_refuses("ms=0;origin=gw;depth=4", -ELOOP, "max-depth-exceeded");
  curfew_event event = take_event(collector);
  assert_int_equal(event.kind, CURFEW_EVENT_HEADER_REJECTED);
  assert_string_equal(event.name, "max-depth-exceeded");
  assert_string_equal(event.detail, "gw");
  assert_int_equal(event.value, 4);

  assert_refuses("ms=inf;depth=4", -ELOOP, "max-depth-exceeded");
  assert_int_equal(take_event(collector).outcome, CURFEW_OUTCOME_ERROR);
  const char *expired[] = {"ms=0", "ms=-20", "wall=2001-01-01T00:00:00Z"};
  for (size_t i = 0; i < COUNT_OF(expired); ++i) {
    assert_refuses(expired[i], -ETIMEDOUT, "expired-on-arrival");
    assert_int_equal(take_event(collector).outcome, CURFEW_OUTCOME_TIMEOUT);
  }
  assert_no_more_events(collector);
}

TEST(an_unreadable_header_is_one_event_without_its_text) {
  const curfew_sink collector = curfew_sink_collector(NULL);
  const curfew_trail trail = assert_admits("GRPC-TIMEOUT", "secret", NULL, CURFEW_FOREVER);
  assert_admits("grpc-timeout", "", NULL, CURFEW_FOREVER);
  const curfew_event event = take_event(collector);
  assert_int_equal(event.kind, CURFEW_EVENT_HEADER_UNREADABLE);
  assert_string_equal(event.name, "grpc-timeout");
  assert_string_equal(event.detail, trail.why);
  assert_int_equal(event.value, 6);
  assert_no_more_events(collector);
}

static curfew_duration skew_in(const char *value) {
  curfew_trail trail = EMPTY_TRAIL;
  curfew_deadline deadline;
  assert_int_equal(
      curfew_header_parse(CURFEW_HEADER_TIMEX, value, strlen(value), &deadline, &trail), 0);
  return trail.skew;
}

TEST(skew_past_the_tolerance_is_an_event_while_time_is_left) {
  const char *ahead = "wall=2200-01-01T00:00:01Z;now=2200-01-01T00:00:00Z;origin=gw";
  const curfew_sink collector = curfew_sink_collector(NULL);
  const curfew_duration skew = skew_in(ahead);
  assert_true(llabs(skew / CURFEW_SEC(1) - (time(NULL) - 7258118400)) < 60);
  const curfew_event event = take_event(collector);
  assert_int_equal(event.kind, CURFEW_EVENT_CLOCK_SKEW);
  assert_int_equal(event.value, skew);
  assert_string_equal(event.detail, "gw");
  assert_true(skew_in("wall=2200-01-01T00:00:00Z;now=2001-01-01T00:00:00Z") > 0);
  assert_true(take_event(collector).value > 0);

  assert_true(skew_in("wall=2001-01-01T00:00:01Z;now=2001-01-01T00:00:00Z") > 0);
  assert_int_equal(skew_in("ms=5000;now=2001-01-01T00:00:00Z"), 0);
  assert_int_equal(curfew_set_skew_tolerance(-skew + AMPLE), CURFEW_MS(250));
  skew_in(ahead);
  assert_int_equal(curfew_set_skew_tolerance(-1), -EINVAL);
  assert_int_equal(curfew_set_skew_tolerance(CURFEW_MS(250)), -skew + AMPLE);
  assert_no_more_events(collector);
}

TEST(the_remaining_time_can_be_negative_and_is_left_out_for_never) {
  char value[CURFEW_HEADER_VALUE_MAX];
  assert_int_equal(curfew_header_format_remaining(curfew_never(), value, sizeof value), 0);
  assert_int_equal(curfew_header_format_remaining(curfew_in(AMPLE), value, sizeof value), 5);
  assert_in_range(strtol(value, NULL, 10), 57000, 60000);
  assert_int_equal(curfew_header_format_remaining(curfew_in(-AMPLE), value, sizeof value), 6);
  assert_in_range(-strtol(value, NULL, 10), 60000, 63000);
  assert_int_equal(curfew_header_format_remaining(curfew_in(AMPLE), value, 5), -ERANGE);
}

TEST(bad_limits_are_refused) {
  const curfew_admit_opts *bad[] = {LIMITS(.default_budget = -1), LIMITS(.max_budget = -1),
                                    LIMITS(.max_depth = -1), LIMITS(.flags = 2),
                                    LIMITS(.origin = "a b")};
  curfew_admission admission = EMPTY_ADMISSION;
  for (size_t i = 0; i < COUNT_OF(bad); ++i) {
    assert_int_equal(curfew_admit(NULL, 0, bad[i], &admission, NULL), -EINVAL);
  }
  assert_int_equal(curfew_admit(NULL, 1, NULL, &admission, NULL), -EINVAL);
  assert_int_equal(curfew_admit(NULL, 0, NULL, NULL, NULL), -EINVAL);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_request_loop_ends_however_high_the_limit_on_hops),
      cmocka_unit_test(names_match_in_any_case),
      cmocka_unit_test(the_tightest_header_wins_in_any_order_and_the_trail_survives),
      cmocka_unit_test(nothing_that_a_client_sends_lifts_the_cap),
      cmocka_unit_test(the_default_is_for_requests_that_ask_for_nothing),
      cmocka_unit_test(a_request_that_is_expired_or_too_deep_is_refused_and_reported),
      cmocka_unit_test(an_unreadable_header_is_one_event_without_its_text),
      cmocka_unit_test(skew_past_the_tolerance_is_an_event_while_time_is_left),
      cmocka_unit_test(the_remaining_time_can_be_negative_and_is_left_out_for_never),
      cmocka_unit_test(bad_limits_are_refused),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
