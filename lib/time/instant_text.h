// Dates and times of day in ISO 8601's extended form. It needs nothing else from the library, and
// never allocates, except that libc loads the time zone the first time that local time is needed.
#pragma once

#include "time/deadline.h"

#include <array>
#include <string_view>

namespace curfew::time {

// What the text said. A caller that allows fewer forms looks at the flags.
struct CivilTime {
  int year = 0;
  int month = 0;
  int day = 0;
  int hour = 0;
  int minute = 0;
  int second = 0;
  int nanosecond = 0;
  int utc_offset = 0; // seconds east
  bool has_date = false;
  bool has_time = false;
  bool has_seconds = false;
  bool has_zone = false;
  bool spaced = false; // a space stood for the T, or before the zone
};

struct ParsedInstant {
  CivilTime value{};
  const char *problem = nullptr; // static; null on success
};

inline constexpr size_t kLongestInstant = 64; // bytes

// Reads DATE, TIME, or both joined by T or a space, with nothing around them.
//   DATE is YYYY-MM-DD.
//   TIME is hh:mm[:ss[.fraction]][ZONE]. Digits past the nanosecond are dropped.
//   ZONE is Z, +hh, +hhmm or +hh:mm, or the same with a minus, and may follow a space.
// T and Z may be lower case. 24:00:00 and a leap second run over into what follows.
ParsedInstant parse_instant(std::string_view text);

// The CLOCK_REALTIME reading for a civil time. No zone means local time, no time means midnight,
// and no date means the day on which `today` falls in that zone. A local time that happens twice is
// the first; one that is skipped is read with the offset in force before the change.
timespec to_wall(const CivilTime &civil, time_t today = 0);

// A CLOCK_REALTIME reading in UTC, as 2024-02-29T12:00:00.000Z, with 0 to 9 decimals (truncated).
// Readings outside the years 0 to 9999 stop at those limits.
class InstantText {
public:
  explicit InstantText(timespec instant, int decimals = 3);
  const char *c_str() const { return text_.data(); }
  size_t size() const { return size_; }

private:
  void append(int64_t number, int digits, char after);

  std::array<char, 32> text_{};
  size_t size_ = 0;
};

} // namespace curfew::time
