#include "propagation/headers.h"

#include <stdio.h>
#include <stdlib.h>

enum {
  TIMEX = CURFEW_HEADER_TIMEX,
  WALL = CURFEW_HEADER_TIMEX_WALL,
  GRPC = CURFEW_HEADER_GRPC,
  ENVOY = CURFEW_HEADER_ENVOY,
  CONNECT = CURFEW_HEADER_CONNECT
};

TEST(timex_reads_decimals_as_ruby_does) {
  assert_reads(TIMEX, "ms=1500", CURFEW_MS(1500));
  assert_reads(TIMEX, "ms=+1500.25", CURFEW_US(1500250));
  assert_reads(TIMEX, "ms=1.5e3", CURFEW_MS(1500));
  assert_reads(TIMEX, "ms=15000E-1", CURFEW_MS(1500));
  assert_reads(TIMEX, "ms=.5", CURFEW_US(500));
  assert_reads(TIMEX, "ms= 1_500", CURFEW_MS(1500));
  assert_reads(TIMEX, "ms=000000000000000000000001500.00000000000000000000009", CURFEW_MS(1500));
  assert_reads(TIMEX, "ms=1e-99999999999999999999999", 0);
  assert_reads(TIMEX, "ms=0e99999999999999999999999", 0);
  assert_reads(TIMEX, "ms=31536000000", CURFEW_SEC(31536000));
  assert_reads(TIMEX, "ms=inf", CURFEW_FOREVER);
  const char *bad[] = {"ms=",  "ms=abc", "ms=Inf",    "ms=NaN", "ms=1e",  "ms=1,5",     "ms=5s",
                       "ms=.", "ms=--1", "ms=1__000", "ms=1_",  "ms=1 0", "ms=5, ms=6", "ms=-inf"};
  for (size_t i = 0; i < COUNT_OF(bad); ++i) {
    assert_unreadable(TIMEX, bad[i], "neither a decimal");
  }
  assert_unreadable(TIMEX, "ms=31536000000.001", "365 days");
  assert_unreadable(TIMEX, "ms=1e400", "365 days");
  assert_unreadable(TIMEX, "ms=18446744073709551617", "365 days");
}

TEST(timex_takes_keys_in_any_order_and_each_only_once) {
  const curfew_trail trail =
      assert_reads(TIMEX, " depth=3 ;; junk;=1;=1; x=y;origin=gw.eu-1_A\t;ms=20;", CURFEW_MS(20));
  assert_int_equal(trail.depth, 3);
  assert_string_equal(trail.origin, "gw.eu-1_A");
  assert_reads(TIMEX, "ms=20;x=1;xy=1;x;now=junk", CURFEW_MS(20));
  assert_unreadable(TIMEX, "ms=5;ms=5", "twice");
  assert_unreadable(TIMEX, "ms=5;origin=;origin=", "twice");
  assert_unreadable(TIMEX, "x=1;ms=5; x=2", "twice");
  assert_unreadable(TIMEX, "ms=5;wall=", "both");
  assert_unreadable(TIMEX, "MS=5", "neither ms");
  assert_unreadable(TIMEX, "ms =5", "neither ms");
  assert_unreadable(TIMEX, " ", "neither ms");

  char value[258];
  snprintf(value, sizeof value, "%256s", "ms=5");
  assert_reads(TIMEX, value, CURFEW_MS(5));
  snprintf(value, sizeof value, "%257s", "ms=5");
  assert_unreadable(TIMEX, value, "256 bytes");
}

TEST(timex_forgives_a_bad_origin_or_depth_unless_the_depth_is_negative) {
  assert_int_equal(assert_reads(TIMEX, "ms=0;depth=65", 0).depth, 64);
  assert_int_equal(assert_reads(TIMEX, "ms=0;depth=99999999999999999999999", 0).depth, 64);
  assert_int_equal(assert_reads(TIMEX, "ms=0;depth= +1_0", 0).depth, 10);
  assert_int_equal(assert_reads(TIMEX, "ms=0;depth=2.5", 0).depth, 0);
  assert_unreadable(TIMEX, "ms=0;depth=-1", "negative");
  assert_string_equal(assert_reads(TIMEX, "ms=0;origin=a\r\nSet-Cookie: b", 0).origin, "");
  assert_string_equal(assert_reads(TIMEX, "ms=0;origin=caf\xc3\xa9", 0).origin, "");
  char value[100];
  snprintf(value, sizeof value, "ms=0;origin=%064d", 0);
  assert_int_equal(strlen(assert_reads(TIMEX, value, 0).origin), 64);
  snprintf(value, sizeof value, "ms=0;origin=%065d", 0);
  assert_string_equal(assert_reads(TIMEX, value, 0).origin, "");
}

static void assert_wall_is(const char *value, struct timespec instant) {
  curfew_deadline expected;
  curfew_deadline got;
  const int64_t start = clock_ns();
  curfew_deadline_from_wall(&instant, &expected);
  assert_int_equal(curfew_header_parse(TIMEX, value, strlen(value), &got, NULL), 0);
  assert_true(llabs(got.ns - expected.ns) <= clock_ns() - start + CURFEW_MS(1));
}

TEST(timex_reads_a_wall_time_in_any_zone) {
  const struct timespec noon = {.tv_sec = 4107585600, .tv_nsec = 250000000};
  assert_wall_is("wall=2100-03-01T12:00:00.250Z", noon);
  assert_wall_is("wall=2100-03-01t17:30:00.25+05:30;now=junk", noon);
  setenv("TZ", "WEST3", 1);
  tzset();
  assert_wall_is("wall=2100-03-01T09:00:00.25", noon);
  assert_wall_is("wall=2001-09-09T01:46:40Z", (struct timespec){.tv_sec = 1000000000});
  assert_reads(TIMEX, "wall=9999-12-31T23:59:59Z;now=0000-01-01T00:00:00Z", CURFEW_FOREVER);
  const char *bad[] = {"wall=",
                       "wall=2100-03-01",
                       "wall=12:00:00Z",
                       "wall=2100-03-01T12:00Z",
                       "wall=2100-03-01 12:00:00Z",
                       "wall=2100-02-29T12:00:00Z",
                       "wall=2100-03-01T12:00:00.00000000000000000000Z"};
  for (size_t i = 0; i < COUNT_OF(bad); ++i) {
    assert_unreadable(TIMEX, bad[i], "wall isn't");
  }
}

TEST(timex_is_written_one_hop_deeper) {
  assert_string_equal(written(TIMEX, CURFEW_MS(1500), NULL), "ms=1500;depth=1");
  assert_string_equal(written(TIMEX, 1, TRAIL(.origin = "gw", .depth = 2)),
                      "ms=1;origin=gw;depth=3");
  assert_string_equal(written(TIMEX, 1, TRAIL(.depth = INT32_MAX)), "ms=1;depth=64");
  assert_string_equal(written(TIMEX, CURFEW_FOREVER - 1, NULL), "ms=31536000000;depth=1");
  assert_string_equal(written(TIMEX, CURFEW_FOREVER, NULL), "ms=inf");
  assert_string_equal(written(WALL, CURFEW_FOREVER, TRAIL(.depth = 1)), "ms=inf;depth=2");
}

TEST(the_wall_form_reads_back_no_earlier) {
  curfew_trail trail = TRAIL(.depth = 63)[0];
  memset(trail.origin, 'o', CURFEW_ORIGIN_MAX);
  const curfew_deadline sent = curfew_in(AMPLE);
  const char *value = written(WALL, AMPLE, &trail);
  assert_int_equal(strlen(value), strlen("wall=;now=;origin=;depth=64") + 2 * 24 + 64);
  curfew_deadline got;
  assert_int_equal(curfew_header_parse(TIMEX, value, strlen(value), &got, &trail), 0);
  assert_in_range(got.ns, sent.ns, sent.ns + GENEROUS);
  assert_in_range(trail.skew, 0, GENEROUS);
}

TEST(grpc_reads_every_unit_and_saturates) {
  assert_reads(GRPC, "7n", 7);
  assert_reads(GRPC, "99999999u", CURFEW_US(99999999));
  assert_reads(GRPC, " 00000100m ", CURFEW_MS(100));
  assert_reads(GRPC, "3S", CURFEW_SEC(3));
  assert_reads(GRPC, "3M", CURFEW_SEC(180));
  assert_reads(GRPC, "3H", CURFEW_SEC(10800));
  assert_reads(GRPC, "99999999H", CURFEW_FOREVER);
  assert_reads(GRPC, "0n", 0);
  const char *bad[] = {"S", "123456789n", "-1S", "+1S", "1.5S", "1 S", "100ms", " "};
  for (size_t i = 0; i < COUNT_OF(bad); ++i) {
    assert_unreadable(GRPC, bad[i], "8 digits");
  }
  assert_unreadable(GRPC, "1s", "unit isn't");
  assert_unreadable(GRPC, "100", "unit isn't");
}

static void assert_grpc_covers(curfew_duration left) {
  static const char letters[] = "numSMH";
  static const __int128 lengths[] = {1, 1000, 1000000, 1000000000, 60000000000, 3600000000000};
  char *unit = NULL;
  const char *value = written(GRPC, left, NULL);
  const long count = strtol(value, &unit, 10);
  assert_in_range(unit - value, 1, 8);
  const __int128 said = count * lengths[strchr(letters, *unit) - letters];
  assert_true(said >= left && said - left <= left / 100000);
}

TEST(grpc_is_written_in_eight_digits_and_never_shortened) {
  assert_string_equal(written(GRPC, CURFEW_MS(100), NULL), "100m");
  assert_string_equal(written(GRPC, CURFEW_MS(1500), NULL), "1500m");
  assert_string_equal(written(GRPC, 123456789, NULL), "123457u");
  assert_string_equal(written(GRPC, CURFEW_SEC(7200), NULL), "2H");
  uint64_t seed = 1;
  for (int i = 0; i < 100000; ++i) {
    assert_grpc_covers((curfew_duration)(next_random(&seed) >> (2 + i % 62)) + 1);
  }
  const curfew_duration edges[] = {1, 1000, 1000000, CURFEW_SEC(1), CURFEW_SEC(60)};
  for (size_t i = 0; i < COUNT_OF(edges); ++i) {
    assert_grpc_covers(99999999 * edges[i]);
    assert_grpc_covers(99999999 * edges[i] + 1);
  }
  assert_grpc_covers(CURFEW_FOREVER - 1);
}

TEST(envoy_and_connect_count_milliseconds_and_disagree_about_zero) {
  assert_reads(ENVOY, "250", CURFEW_MS(250));
  assert_reads(CURFEW_HEADER_ENVOY_UPSTREAM, "250", CURFEW_MS(250));
  assert_reads(CURFEW_HEADER_ENVOY_PER_TRY, "0", CURFEW_FOREVER);
  assert_reads(ENVOY, "18446744073709551615", CURFEW_FOREVER);
  assert_unreadable(ENVOY, "18446744073709551616", "64 bits");
  char padded[258];
  snprintf(padded, sizeof padded, "%0257d", 250);
  assert_reads(ENVOY, padded + 1, CURFEW_MS(250));
  assert_unreadable(ENVOY, padded, "256 bytes");
  assert_unreadable(ENVOY, "-1", "whole milliseconds");
  assert_unreadable(ENVOY, "1.5", "whole milliseconds");
  assert_reads(CONNECT, "9999999999", CURFEW_MS(9999999999));
  assert_reads(CONNECT, "0", 0);
  assert_reads(CONNECT, "-5", 0);
  assert_unreadable(CONNECT, "10000000000", "10 digits");
  assert_unreadable(CONNECT, "5ms", "10 digits");
  assert_string_equal(written(ENVOY, CURFEW_US(1001), NULL), "2");
  assert_string_equal(written(CONNECT, CURFEW_FOREVER - 1, NULL), "9999999999");
}

TEST(an_expired_deadline_never_becomes_no_deadline) {
  const curfew_duration expired[] = {0, -1, CURFEW_SEC(-5), INT64_MIN};
  for (size_t i = 0; i < COUNT_OF(expired); ++i) {
    assert_string_equal(written(TIMEX, expired[i], NULL), "ms=0;depth=1");
    assert_string_equal(written(WALL, expired[i], NULL), "ms=0;depth=1");
    assert_string_equal(written(GRPC, expired[i], NULL), "1n");
    assert_string_equal(written(ENVOY, expired[i], NULL), "1");
    assert_string_equal(written(CONNECT, expired[i], NULL), "1");
  }
  char value[CURFEW_HEADER_VALUE_MAX];
  assert_int_equal(curfew_header_format(GRPC, curfew_in(-1), NULL, value, sizeof value), 2);
  assert_reads(TIMEX, "ms=-1", 0);
  assert_reads(TIMEX, "ms=-1e30", 0);
}

TEST(no_deadline_leaves_the_header_out_and_a_missing_header_is_not_unreadable) {
  for (curfew_header kind = TIMEX; kind <= WALL; ++kind) {
    curfew_deadline deadline;
    curfew_trail trail = TRAIL(.why = "stale", .origin = "stale")[0];
    assert_int_equal(curfew_header_parse(kind, NULL, 0, &deadline, &trail), -ENOENT);
    assert_true(trail.why == NULL && trail.origin[0] == '\0');
    assert_int_equal(curfew_header_parse(kind, "", 0, &deadline, NULL), -ENOENT);
    if (kind != TIMEX && kind != WALL) {
      assert_string_equal(written(kind, CURFEW_FOREVER, NULL), "");
    }
  }
}

TEST(bad_arguments_are_refused) {
  char value[CURFEW_HEADER_VALUE_MAX];
  curfew_deadline deadline;
  assert_int_equal(curfew_header_parse(0, "1", 1, &deadline, NULL), -EINVAL);
  assert_int_equal(curfew_header_parse(WALL + 1, "1", 1, &deadline, NULL), -EINVAL);
  assert_int_equal(curfew_header_parse(ENVOY, "1", 1, NULL, NULL), -EINVAL);
  assert_int_equal(curfew_header_parse(ENVOY, "1", 1, &deadline, &(curfew_trail){0}), -EINVAL);
  assert_int_equal(curfew_header_format_duration(GRPC, 1, NULL, value, 2), -ERANGE);
  assert_int_equal(curfew_header_format_duration(GRPC, 1, NULL, NULL, 9), -EINVAL);
  curfew_trail trails[] = {*TRAIL(.origin = "a\r\nb: c"), *TRAIL(.origin = "a;ms=inf"),
                           *TRAIL(.depth = -1), EMPTY_TRAIL};
  memset(trails[3].origin, 'o', sizeof trails[3].origin);
  for (size_t i = 0; i < COUNT_OF(trails); ++i) {
    assert_int_equal(curfew_header_format_duration(TIMEX, 1, &trails[i], value, sizeof value),
                     -EINVAL);
  }
}

/* The value lies at the end of its allocation, so that a sanitizer sees any read past it. */
TEST(a_damaged_header_is_read_or_refused_and_what_is_read_can_be_passed_on) {
  const char *samples[] = {"ms=1_5.5e+2;origin=gw;depth=2;x=y", "12345678m", "-123",
                           "wall=2100-03-01T12:00:00.250+01:00;now=2024-03-01T12:00:00Z"};
  const char damage[] = "0_9;=.-+e: TZ\r\0\xff";
  uint64_t seed = 2;
  int read = 0;
  for (int i = 0; i < 50000; ++i) {
    const char *sample = samples[i % COUNT_OF(samples)];
    const size_t length = 1 + next_random(&seed) % strlen(sample);
    char *value = memcpy(malloc(length), sample, length);
    value[next_random(&seed) % length] = damage[next_random(&seed) % (sizeof damage - 1)];
    curfew_trail trail = EMPTY_TRAIL;
    curfew_deadline deadline;
    const curfew_header kind = TIMEX + (curfew_header)(next_random(&seed) % CONNECT);
    const int result = curfew_header_parse(kind, value, length, &deadline, &trail);
    free(value);
    assert_int_equal(result, trail.why != NULL ? -EBADMSG : 0);
    if (result == 0) {
      ++read;
      assert_reads(TIMEX, written(TIMEX, CURFEW_MS(5), &trail), CURFEW_MS(5));
    }
  }
  assert_in_range(read, 1000, 25000);
}

/* The usual form has a reader of its own, which a leading space keeps out of play. */
TEST(timex_reads_the_same_with_a_leading_space) {
  const char *samples[] = {
      " ms=1500000000;origin=gateway;depth=21",
      " wall=2100-03-01T12:00:00.250Z;now=2024-03-01T12:00:00.000Z;origin=gw;depth=2"};
  const char damage[] = "09_;=.-a Z";
  uint64_t seed = 3;
  for (int i = 0; i < 20000; ++i) {
    char value[100];
    const size_t whole = snprintf(value, sizeof value, "%s", samples[i % COUNT_OF(samples)]);
    const size_t length = i % 3 != 0 ? whole : 2 + next_random(&seed) % (whole - 1);
    value[1 + next_random(&seed) % (whole - 1)] = damage[next_random(&seed) % (sizeof damage - 1)];
    curfew_trail trails[] = {EMPTY_TRAIL, EMPTY_TRAIL};
    curfew_deadline deadlines[2] = {{0}, {0}};
    const int64_t start = clock_ns();
    assert_int_equal(curfew_header_parse(TIMEX, value, length, &deadlines[0], &trails[0]),
                     curfew_header_parse(TIMEX, value + 1, length - 1, &deadlines[1], &trails[1]));
    const int64_t slack = clock_ns() - start + CURFEW_US(100);
    assert_true(llabs(deadlines[0].ns - deadlines[1].ns) <= slack);
    assert_true(llabs(trails[0].skew - trails[1].skew) <= slack);
    assert_int_equal(trails[0].depth, trails[1].depth);
    assert_string_equal(trails[0].origin, trails[1].origin);
  }
}

TEST(repeated_headers_that_a_proxy_has_joined_are_unreadable) {
  const char *joined[] = {"ms=9000;depth=9, ms=2", "ms=9000;origin=gw,ms=2",
                          "ms=9000;other=1, ms=2"};
  for (size_t i = 0; i < COUNT_OF(joined); ++i) {
    assert_unreadable(CURFEW_HEADER_TIMEX, joined[i], "comma");
  }
  assert_unreadable(CURFEW_HEADER_TIMEX, "ms=1, ms=2", "");
  assert_unreadable(CURFEW_HEADER_GRPC, "1S, 2S", "");
  assert_unreadable(CURFEW_HEADER_ENVOY, "1, 2", "");
  assert_unreadable(CURFEW_HEADER_CONNECT, "1,2", "");
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(repeated_headers_that_a_proxy_has_joined_are_unreadable),
      cmocka_unit_test(timex_reads_decimals_as_ruby_does),
      cmocka_unit_test(timex_takes_keys_in_any_order_and_each_only_once),
      cmocka_unit_test(timex_forgives_a_bad_origin_or_depth_unless_the_depth_is_negative),
      cmocka_unit_test(timex_reads_a_wall_time_in_any_zone),
      cmocka_unit_test(timex_reads_the_same_with_a_leading_space),
      cmocka_unit_test(timex_is_written_one_hop_deeper),
      cmocka_unit_test(the_wall_form_reads_back_no_earlier),
      cmocka_unit_test(grpc_reads_every_unit_and_saturates),
      cmocka_unit_test(grpc_is_written_in_eight_digits_and_never_shortened),
      cmocka_unit_test(envoy_and_connect_count_milliseconds_and_disagree_about_zero),
      cmocka_unit_test(an_expired_deadline_never_becomes_no_deadline),
      cmocka_unit_test(no_deadline_leaves_the_header_out_and_a_missing_header_is_not_unreadable),
      cmocka_unit_test(bad_arguments_are_refused),
      cmocka_unit_test(a_damaged_header_is_read_or_refused_and_what_is_read_can_be_passed_on),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
