#include "given_time.h"

#include "preload/text/slices.h"
#include "time/duration_text.h"

namespace curfew::warp {
namespace {

const char *parse_since_epoch(std::string_view rest, timespec &time) {
  constexpr size_t kDecimals = 9;
  const bool has_fraction = text::contains(rest, '.');
  const auto seconds = text::to_number(text::take_until(rest, "."), INT64_MAX);
  const auto fraction = text::to_number(has_fraction ? rest : "0");
  if (!seconds || !fraction || rest.size() > kDecimals) {
    return "after @ come the seconds since 1970: use @1893456000 or @1893456000.25";
  }
  time = {static_cast<time_t>(*seconds), static_cast<long>(*fraction)};
  for (size_t digits = rest.size(); digits < kDecimals; ++digits) {
    time.tv_nsec *= 10;
  }
  return nullptr;
}

const char *parse_offset(char sign, std::string_view rest, Duration &offset) {
  const time::ParsedDuration parsed = time::parse_duration(rest);
  if (parsed.problem != nullptr) {
    return parsed.problem;
  }
  if (rest.starts_with('+') || rest.starts_with('-') || parsed.value == INT64_MAX) {
    return "after the sign comes a duration of less than 292 years: use +30d or -1h30m";
  }
  offset = sign == '-' ? -parsed.value : parsed.value;
  return nullptr;
}

} // namespace

const char *GivenTime::parse(std::string_view given) {
  text = given;
  given = text::trim(given);
  if (given.starts_with('@')) {
    form = Form::kSinceEpoch;
    return parse_since_epoch(text::after(given, 1), since_epoch);
  }
  if (given.starts_with('+') || given.starts_with('-')) {
    form = Form::kOffset;
    return parse_offset(given[0], text::after(given, 1), offset);
  }
  const time::ParsedInstant parsed = time::parse_instant(given);
  civil = parsed.value;
  return parsed.problem;
}

timespec GivenTime::resolve(timespec now) const {
  switch (form) {
  case Form::kCivil:
    return time::to_wall(civil, now.tv_sec);
  case Form::kSinceEpoch:
    return since_epoch;
  default:
    return plus(now, offset);
  }
}

} // namespace curfew::warp
