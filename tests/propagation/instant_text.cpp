#include "time/instant_text.h"

#include <csetjmp>
#include <cstdarg>
#include <cstdlib>
#include <cstring>

extern "C" {
#include <cmocka.h>
}

using namespace curfew::time;

#define TEST(name) static void name(void ** /*state*/)

static void assert_means(const char *text, const char *utc, time_t today = 0) {
  const ParsedInstant parsed = parse_instant(text);
  assert_null(parsed.problem);
  assert_string_equal(InstantText(to_wall(parsed.value, today)).c_str(), utc);
}

static void use_new_york_time() {
  setenv("TZ", "EST5EDT,M3.2.0,M11.1.0", 1);
  tzset();
}

TEST(every_form_of_zone_and_separator_is_read) {
  for (const char *text : {"2024-02-29T12:00Z", "2024-02-29t12:00:00z", "2024-02-29 13:00:00+01",
                           "2024-02-29 17:30:00 +0530", "2024-02-28T23:00:00.0009999999999-13:00",
                           "2024-02-28T24:00-12", "2024-02-29T11:59:60Z"}) {
    assert_means(text, "2024-02-29T12:00:00.000Z");
  }
}

TEST(no_zone_is_local_time_across_both_changes_of_the_clock) {
  use_new_york_time();
  assert_means("2024-01-15", "2024-01-15T05:00:00.000Z");
  assert_means("2024-07-15 12:00", "2024-07-15T16:00:00.000Z");
  assert_means("2024-03-10T02:30", "2024-03-10T07:30:00.000Z");
  assert_means("2024-03-10T03:00", "2024-03-10T07:00:00.000Z");
  assert_means("2024-11-03T01:30", "2024-11-03T05:30:00.000Z");
  assert_means("2024-11-03T02:00", "2024-11-03T07:00:00.000Z");
}

TEST(a_time_alone_is_on_todays_date_in_its_own_zone) {
  use_new_york_time();
  const time_t today = 1'000'000'000; // 2001-09-09T01:46:40Z
  assert_means("09:30", "2001-09-08T13:30:00.000Z", today);
  assert_means("09:30:15.5Z", "2001-09-09T09:30:15.500Z", today);
}

TEST(each_mistake_has_its_own_reason) {
  const char *cases[][2] = {{"", "expected a date"},           {"tomorrow", "expected a date"},
                            {"01/02/2024", "expected a date"}, {"2024-02-29x", "expected a date"},
                            {"2024-2-9", "isn't YYYY-MM-DD"},  {"2023-02-29", "no such day"},
                            {"2024-13-01", "no such day"},     {"2024-02-29T", "isn't hh:mm"},
                            {"9:30", "isn't hh:mm"},           {"09:30:00.", "isn't hh:mm"},
                            {"24:00:01", "no such time"},      {"09:60", "no such time"},
                            {"09:30 pm", "isn't a zone"},      {"09:30+01:", "isn't a zone"},
                            {"09:30+24", "isn't a zone"},      {"09:30Z ", "isn't a zone"}};
  for (const auto &[text, cause] : cases) {
    const char *problem = parse_instant(text).problem;
    if (problem == nullptr || std::strstr(problem, cause) == nullptr) {
      fail_msg("'%s' should give '%s'", text, cause);
    }
  }
}

TEST(printing_agrees_with_libc_and_reads_back_over_the_whole_range) {
  for (time_t instant = -30'000'000'000; instant < 253'402'300'799; instant += 7'654'321) {
    tm fields{};
    char expected[32];
    strftime(expected, sizeof expected, "%FT%TZ", gmtime_r(&instant, &fields));
    assert_string_equal(InstantText({instant, 0}, 0).c_str(), expected);
    assert_int_equal(to_wall(parse_instant(expected).value).tv_sec, instant);
  }
  assert_string_equal(InstantText({INT64_MAX, 999'999'999}, 9).c_str(),
                      "9999-12-31T23:59:59.999999999Z");
  assert_string_equal(InstantText({INT64_MIN, 999'999}).c_str(), "0000-01-01T00:00:00.000Z");
}

int main() {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_form_of_zone_and_separator_is_read),
      cmocka_unit_test(no_zone_is_local_time_across_both_changes_of_the_clock),
      cmocka_unit_test(a_time_alone_is_on_todays_date_in_its_own_zone),
      cmocka_unit_test(each_mistake_has_its_own_reason),
      cmocka_unit_test(printing_agrees_with_libc_and_reads_back_over_the_whole_range),
  };
  return cmocka_run_group_tests(tests, nullptr, nullptr);
}
