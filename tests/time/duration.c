#include "support/testing.h"

#include <locale.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static void assert_reads_as(const char *text, curfew_duration expected) {
  curfew_duration parsed = -1;
  const char *why = "unset";
  if (curfew_duration_parse(text, &parsed, &why) != 0 || parsed != expected || why != NULL) {
    fail_msg("'%s' gave %lld, not %lld (%s)", text, (long long)parsed, (long long)expected, why);
  }
}

static void assert_refused(const char *text, const char *cause) {
  curfew_duration parsed = 42;
  const char *why = NULL;
  if (curfew_duration_parse(text, &parsed, &why) != -EINVAL || strstr(why, cause) == NULL) {
    fail_msg("'%s' wasn't refused for '%s' but %s", text, cause, why);
  }
  assert_int_equal(parsed, 42);
}

static void assert_prints_as(curfew_duration duration, const char *expected) {
  char text[CURFEW_DURATION_TEXT_MAX];
  assert_int_equal(curfew_duration_format(duration, text, sizeof text), strlen(expected));
  assert_string_equal(text, expected);
}

TEST(durations_read_as_people_write_them) {
  assert_reads_as("250ms", 250000000);
  assert_reads_as("1.5s", 1500000000);
  assert_reads_as("1h30m", 5400000000000);
  assert_reads_as("1H30M", 5400000000000);
  assert_reads_as("1 hour 30 minutes", 5400000000000);
  assert_reads_as("2 min", 120000000000);
  assert_reads_as("5S", 5000000000);
  assert_reads_as("90", 90000000000);
  assert_reads_as("010", 10000000000);
  assert_reads_as(".5", 500000000);
  assert_reads_as("+2.d", 172800000000000);
  assert_reads_as("1w", 604800000000000);
  assert_reads_as("1e-3", 1000000);
  assert_reads_as("2.5E2ms", 250000000);
  assert_reads_as("7\u00b5s", 7000);
  assert_reads_as("7\u03bcs", 7000);
  assert_reads_as("\ufeff 3\u00a0s\u202f\r\n", 3000000000);
  assert_reads_as("0", 0);
  assert_reads_as("inf", CURFEW_FOREVER);
  assert_reads_as(" Infinity ", CURFEW_FOREVER);
}

TEST(fractions_are_exact_and_round_up) {
  assert_reads_as("0.3s", 300000000);
  assert_reads_as("0.1h", 360000000000);
  assert_reads_as("1.0000000001s", 1000000001);
  assert_reads_as("0.2ns", 1);
  assert_reads_as("1e-99999", 1);
  assert_reads_as("0e99999", 0);
  assert_reads_as("9223372036854775806ns", INT64_MAX - 1);
}

TEST(clock_and_iso_forms_are_read) {
  assert_reads_as("00:05:00", CURFEW_SEC(300));
  assert_reads_as(" 36:00:01.25 ", CURFEW_SEC(36 * 3600) + CURFEW_MS(1250));
  assert_reads_as("2-12:00:00", CURFEW_SEC(60 * 3600));
  assert_reads_as("99999999999999999999:00:00", CURFEW_FOREVER);
  assert_reads_as("PT5M", CURFEW_SEC(300));
  assert_reads_as("pt0,5s", CURFEW_MS(500));
  assert_reads_as("P1W1DT1H1M1.5S", CURFEW_SEC(8 * 86400 + 3660) + CURFEW_MS(1500));
  assert_reads_as("P0Y0M1DT0H0M0S", CURFEW_SEC(86400));
  const char *const clocks[] = {"0:90:00", "1:2:3", "1:00:00:00", ":00:00", "1:00:00s", "1-:00:00"};
  for (size_t i = 0; i < COUNT_OF(clocks); i++) {
    assert_refused(clocks[i], "hh:mm:ss");
  }
  const char *const periods[] = {"PT", "P1", "P1DT", "P5S", "PT1D", "PT1S1M", "PT1M1M", "PT-1S"};
  for (size_t i = 0; i < COUNT_OF(periods); i++) {
    assert_refused(periods[i], "ISO 8601");
  }
  assert_refused("P5M", "no fixed length");
}

TEST(huge_durations_saturate) {
  assert_reads_as("9223372036854775808ns", CURFEW_FOREVER);
  assert_reads_as("106751d24h", CURFEW_FOREVER);
  assert_reads_as("1e99999999999999999999", CURFEW_FOREVER);
}

TEST(anything_ambiguous_is_refused_with_its_cause) {
  assert_refused("", "empty");
  assert_refused(" \t", "empty");
  assert_refused("1,5s", "comma");
  assert_refused("1,500", "comma");
  assert_refused("1:30", "colon");
  assert_refused("1.500.000", "two decimal points");
  assert_refused("1h30", "needs a unit");
  assert_refused("1 500ms", "needs a unit");
  assert_refused("30m1h", "largest to smallest");
  assert_refused("1s1s", "once each");
  assert_refused("5M", "minutes or months");
  assert_refused("2 months", "no fixed length");
  assert_refused("1y", "no fixed length");
  assert_refused("-1", "negative: for no limit, use inf");
  assert_refused("1h-5m", "expected a number");
  assert_refused("5 parsecs", "unknown unit");
  assert_refused("0x10", "unknown unit");
  assert_refused("1e", "unknown unit");
  assert_refused("nan", "expected a number");
  assert_refused("inf s", "expected a number");
  assert_refused(".", "expected a number");
  assert_refused(NULL, "NULL");
  assert_int_equal(curfew_duration_parse("1s", NULL, NULL), -EINVAL);
}

TEST(input_has_a_size_limit) {
  char text[CURFEW_DURATION_INPUT_MAX + 2] = {0};
  memset(text, '0', CURFEW_DURATION_INPUT_MAX);
  assert_reads_as(text, 0);
  text[CURFEW_DURATION_INPUT_MAX] = '0';
  assert_refused(text, "longer than");
}

TEST(durations_print_as_people_write_them) {
  assert_prints_as(0, "0s");
  assert_prints_as(999, "999ns");
  assert_prints_as(1001, "1.001us");
  assert_prints_as(CURFEW_MS(250), "250ms");
  assert_prints_as(CURFEW_MS(1500), "1.5s");
  assert_prints_as(CURFEW_SEC(5400), "1h30m");
  assert_prints_as(CURFEW_SEC(86400) + CURFEW_MS(50), "1d0.05s");
  assert_prints_as(CURFEW_FOREVER, "inf");
  assert_prints_as(INT64_MIN, "-106751d23h47m16.854775808s");
}

TEST(a_short_buffer_is_left_alone) {
  char text[] = "abcde";
  assert_int_equal(curfew_duration_format(CURFEW_MS(250), text, 5), -ERANGE);
  assert_string_equal(text, "abcde");
  assert_int_equal(curfew_duration_format(0, NULL, 10), -EINVAL);
}

TEST(every_printed_duration_reads_back) {
  uint64_t seed = 1;
  for (int i = 0; i < 20000; i++) {
    const curfew_duration duration = (int64_t)(next_random(&seed) >> (1 + i % 63));
    char text[CURFEW_DURATION_TEXT_MAX];
    assert_true(curfew_duration_format(duration, text, sizeof text) > 0);
    assert_reads_as(text, duration);
  }
}

TEST(a_locale_with_a_decimal_comma_changes_nothing) {
  if (!ON_GLIBC ||
      system("mkdir -p tests/locales && localedef -i de_DE -f ISO-8859-1 tests/locales/de") != 0) {
    skip();
  }
  setenv("LOCPATH", "tests/locales", 1);
  assert_non_null(setlocale(LC_NUMERIC, "de"));
  assert_string_equal(localeconv()->decimal_point, ",");
  assert_reads_as("1.5s", 1500000000);
  assert_refused("1,5s", "comma");
  assert_prints_as(1500000000, "1.5s");
  setlocale(LC_ALL, "C");
}

TEST(unit_macros_saturate_and_evaluate_once) {
  static const curfew_duration constant = CURFEW_SEC(0.3);
  assert_int_equal(constant, 300000000);
  volatile int small = 2000000000;
  assert_int_equal(CURFEW_SEC(small++), 2000000000000000000);
  assert_int_equal(small, 2000000001);
  volatile int64_t huge = INT64_MAX;
  assert_int_equal(CURFEW_US(huge), CURFEW_FOREVER);
  assert_int_equal(CURFEW_SEC(INT64_MAX), CURFEW_FOREVER);
  assert_int_equal(CURFEW_MS(SIZE_MAX), CURFEW_FOREVER);
  assert_true(CURFEW_SEC(-huge) < 0);
  assert_int_equal(CURFEW_MS(-1.5), -1500000);
  curfew_duration (*volatile exported)(double, curfew_duration) = curfew_duration_of;
  assert_int_equal(exported(1.5, 1000), 1500);
  assert_true(exported(NAN, 1000) < 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(durations_read_as_people_write_them),
      cmocka_unit_test(fractions_are_exact_and_round_up),
      cmocka_unit_test(clock_and_iso_forms_are_read),
      cmocka_unit_test(huge_durations_saturate),
      cmocka_unit_test(anything_ambiguous_is_refused_with_its_cause),
      cmocka_unit_test(input_has_a_size_limit),
      cmocka_unit_test(durations_print_as_people_write_them),
      cmocka_unit_test(a_short_buffer_is_left_alone),
      cmocka_unit_test(every_printed_duration_reads_back),
      cmocka_unit_test(a_locale_with_a_decimal_comma_changes_nothing),
      cmocka_unit_test(unit_macros_saturate_and_evaluate_once),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
