// A time as --start and `set` take it.
#pragma once

#include "preload/warp/clock.h"
#include "time/instant_text.h"

namespace curfew::warp {

inline constexpr char kOutOfRange[] = "the clock runs from 1970 to the year 9999";

constexpr bool is_in_range(timespec time) {
  return time.tv_sec >= 0 && time.tv_sec <= Clock::kLastSecond;
}

inline timespec real_wall_time() { return to_timespec(real_now(CLOCK_REALTIME)); }

struct GivenTime {
  enum class Form { kCivil, kSinceEpoch, kOffset };

  // Returns what is wrong with it, or null.
  const char *parse(std::string_view given);
  // The reading of the wall clock that it stands for, when that clock shows `now`.
  timespec resolve(timespec now) const;

  std::string_view text;
  Form form = Form::kCivil;
  time::CivilTime civil;
  timespec since_epoch{};
  Duration offset = 0;
};

} // namespace curfew::warp
