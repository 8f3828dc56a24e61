#include "gnu_duration.h"

#include <cerrno>
#include <clocale>
#include <cmath>
#include <cstdlib>
#include <string_view>

namespace curfew::command {
namespace {

time::Duration unit_of(std::string_view suffix) {
  if (suffix.empty() || suffix == "s") {
    return time::kSecond;
  }
  if (suffix == "m") {
    return time::kMinute;
  }
  return suffix == "h" ? time::kHour : suffix == "d" ? time::kDay : 0;
}

std::optional<time::Duration> parse_in_current_locale(const char *text) {
  char *end = nullptr;
  errno = 0;
  const long double number = std::strtold(text, &end);
  const bool underflow = errno == ERANGE && number == 0;
  const time::Duration unit = unit_of(end);
  if (end == text || unit == 0 || !(number >= 0) || (underflow && std::signbit(number))) {
    return std::nullopt;
  }
  const long double exact = number * static_cast<long double>(unit);
  if (exact >= static_cast<long double>(time::kForever)) {
    return time::kForever;
  }
  const auto whole = static_cast<time::Duration>(exact);
  return whole + (underflow || static_cast<long double>(whole) < exact ? 1 : 0);
}

} // namespace

std::optional<time::Duration> parse_gnu_duration(const char *text) {
  std::optional<time::Duration> duration = parse_in_current_locale(text);
  // The user's locale can only matter to a text that the C locale refuses, so it is seldom loaded.
  if (!duration && std::setlocale(LC_NUMERIC, "") != nullptr) {
    duration = parse_in_current_locale(text);
    std::setlocale(LC_NUMERIC, "C");
  }
  return duration;
}

} // namespace curfew::command
