#include "until.h"

#include "time/instant_text.h"

#include <charconv>

namespace curfew::command {

ParsedUntil parse_until(std::string_view text, time_t now) {
  if (text.starts_with('@')) {
    timespec instant{};
    const auto [end, error] = std::from_chars(text.begin() + 1, text.end(), instant.tv_sec);
    const bool whole = error == std::errc() && end == text.end();
    return {instant, whole ? nullptr : "after @ come whole seconds since 1970: use @1900000000"};
  }
  // `date -Ins` writes its fraction after a comma.
  char copy[time::kLongestInstant + 1];
  const size_t size = std::min(text.size(), sizeof copy);
  std::replace_copy(text.begin(), text.begin() + size, copy, ',', '.');
  const time::ParsedInstant parsed = time::parse_instant({copy, size});
  if (parsed.problem != nullptr) {
    return {.problem = parsed.problem};
  }
  // Half days, since a day on which the clocks change isn't 24 hours long.
  constexpr time_t kHalfDay = time::kDay / time::kSecond / 2;
  timespec instant = time::to_wall(parsed.value, now);
  for (time_t day = now; !parsed.value.has_date && instant.tv_sec < now;) {
    day += kHalfDay;
    instant = time::to_wall(parsed.value, day);
  }
  return {.value = instant};
}

} // namespace curfew::command
