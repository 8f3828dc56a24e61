#include "time/instant_text.h"

#include <chrono>

namespace curfew::time {
namespace {

constexpr const char *kNoForm = "expected a date or time: use 2024-02-29T12:00:00Z or 12:00";
constexpr const char *kBadDate = "the date isn't YYYY-MM-DD: use 2024-02-29";
constexpr const char *kNoSuchDay = "the calendar has no such day: use year-month-day";
constexpr const char *kBadTime = "the time isn't hh:mm or hh:mm:ss: use 09:30 or 09:30:00.250";
constexpr const char *kNoSuchTime = "the clock has no such time: use 00:00:00 to 23:59:59";
constexpr const char *kBadZone = "what follows the time isn't a zone: use Z, +01:00 or -0500";

constexpr int64_t kSecondsPerDay = kDay / kSecond;
constexpr int64_t kStartOfYear0 = -62'167'219'200;
constexpr int64_t kEndOfYear9999 = 253'402'300'799;

class Reader {
public:
  explicit Reader(std::string_view text) : next_(text.data()), end_(next_ + text.size()) {}

  bool done() const { return next_ == end_; }
  bool at_digit() const { return !done() && value_of(*next_) <= 9; }
  int take_digit() { return static_cast<int>(value_of(*next_++)); }

  bool take(char wanted) {
    const bool found = !done() && *next_ == wanted;
    next_ += found ? 1 : 0;
    return found;
  }

  bool take_two_digits(int &number) {
    if (end_ - next_ < 2 || value_of(next_[0]) > 9 || value_of(next_[1]) > 9) {
      return false;
    }
    number = static_cast<int>(value_of(next_[0]) * 10 + value_of(next_[1]));
    next_ += 2;
    return true;
  }

private:
  static unsigned value_of(char digit) { return static_cast<unsigned char>(digit) - unsigned{'0'}; }

  const char *next_;
  const char *end_;
};

std::chrono::year_month_day date_of(const CivilTime &civil) {
  return {std::chrono::year(civil.year), std::chrono::month(static_cast<unsigned>(civil.month)),
          std::chrono::day(static_cast<unsigned>(civil.day))};
}

const char *read_date(Reader &reader, CivilTime &civil) {
  int century = 0;
  if (!reader.take_two_digits(century) || !reader.take_two_digits(civil.year)) {
    return kNoForm;
  }
  civil.year += century * 100;
  civil.has_date = true;
  if (!reader.take('-') || !reader.take_two_digits(civil.month) || !reader.take('-') ||
      !reader.take_two_digits(civil.day)) {
    return kBadDate;
  }
  return date_of(civil).ok() ? nullptr : kNoSuchDay;
}

bool read_fraction(Reader &reader, int &nanosecond) {
  static constexpr int kPlaces[] = {100'000'000, 10'000'000, 1'000'000, 100'000, 10'000,
                                    1'000,       100,        10,        1};
  size_t count = 0;
  for (; reader.at_digit(); ++count) {
    const int digit = reader.take_digit();
    nanosecond += count < std::size(kPlaces) ? digit * kPlaces[count] : 0;
  }
  return count != 0;
}

const char *read_time(Reader &reader, CivilTime &civil) {
  civil.has_time = true;
  if (!reader.take_two_digits(civil.hour) || !reader.take(':') ||
      !reader.take_two_digits(civil.minute)) {
    return kBadTime;
  }
  civil.has_seconds = reader.take(':');
  if (civil.has_seconds && (!reader.take_two_digits(civil.second) ||
                            (reader.take('.') && !read_fraction(reader, civil.nanosecond)))) {
    return kBadTime;
  }
  if (civil.hour == 24) {
    return (civil.minute | civil.second | civil.nanosecond) == 0 ? nullptr : kNoSuchTime;
  }
  return civil.hour < 24 && civil.minute < 60 && civil.second <= 60 ? nullptr : kNoSuchTime;
}

bool read_zone(Reader &reader, CivilTime &civil) {
  civil.has_zone = true;
  civil.spaced |= reader.take(' ');
  if (reader.take('Z') || reader.take('z')) {
    return reader.done();
  }
  const bool west = reader.take('-');
  int hours = 0;
  int minutes = 0;
  if (!(west || reader.take('+')) || !reader.take_two_digits(hours)) {
    return false;
  }
  if ((reader.take(':') || !reader.done()) && !reader.take_two_digits(minutes)) {
    return false;
  }
  civil.utc_offset = (hours * 60 + minutes) * (west ? -60 : 60);
  return hours < 24 && minutes < 60 && reader.done();
}

const char *read_instant(std::string_view text, CivilTime &civil) {
  Reader reader(text);
  if (text.size() > kLongestInstant) {
    return "it is longer than 64 bytes: use 2030-01-02T03:04:05Z";
  }
  const bool time_alone = text.size() > 2 && (text[2] == ':' || text[1] == ':');
  if (!time_alone) {
    if (const char *problem = read_date(reader, civil); problem != nullptr || reader.done()) {
      return problem;
    }
    if (!reader.take('T') && !reader.take('t')) {
      civil.spaced = reader.take(' ');
      if (!civil.spaced) {
        return kNoForm;
      }
    }
  }
  if (const char *problem = read_time(reader, civil)) {
    return problem;
  }
  return reader.done() || read_zone(reader, civil) ? nullptr : kBadZone;
}

int64_t day_of(int64_t seconds) {
  return seconds / kSecondsPerDay - (seconds % kSecondsPerDay < 0 ? 1 : 0);
}

// mktime would do, but it allocates and looks at the zone's file on every call.
int64_t local_offset(time_t instant) {
  tm fields{};
  return localtime_r(&instant, &fields) != nullptr ? fields.tm_gmtoff : 0;
}

int64_t offset_for_local(int64_t local) {
  const int64_t before = local_offset(local - kSecondsPerDay);
  if (local_offset(local - before) == before) {
    return before;
  }
  const int64_t after = local_offset(local + kSecondsPerDay);
  return local_offset(local - after) == after ? after : before;
}

} // namespace

[[gnu::flatten]] ParsedInstant parse_instant(std::string_view text) {
  ParsedInstant parsed;
  parsed.problem = read_instant(text, parsed.value);
  return parsed;
}

timespec to_wall(const CivilTime &civil, time_t today) {
  const int64_t day =
      civil.has_date ? std::chrono::sys_days(date_of(civil)).time_since_epoch().count()
                     : day_of(today + (civil.has_zone ? civil.utc_offset : local_offset(today)));
  const int64_t local = day * kSecondsPerDay + (civil.hour * 60 + civil.minute) * 60 + civil.second;
  return {.tv_sec = local - (civil.has_zone ? civil.utc_offset : offset_for_local(local)),
          .tv_nsec = civil.nanosecond};
}

InstantText::InstantText(timespec instant, int decimals) {
  const int64_t seconds = std::clamp<int64_t>(instant.tv_sec, kStartOfYear0, kEndOfYear9999);
  const int64_t day = day_of(seconds);
  const int64_t of_day = seconds - day * kSecondsPerDay;
  const std::chrono::year_month_day date{std::chrono::sys_days(std::chrono::days(day))};
  decimals = std::clamp(decimals, 0, 9);
  append(static_cast<int>(date.year()), 4, '-');
  append(static_cast<unsigned>(date.month()), 2, '-');
  append(static_cast<unsigned>(date.day()), 2, 'T');
  append(of_day / 3600, 2, ':');
  append(of_day / 60 % 60, 2, ':');
  append(of_day % 60, 2, decimals == 0 ? 'Z' : '.');
  if (decimals != 0) {
    int64_t fraction = instant.tv_nsec;
    for (int dropped = decimals; dropped < 9; ++dropped) {
      fraction /= 10;
    }
    append(fraction, decimals, 'Z');
  }
}

void InstantText::append(int64_t number, int digits, char after) {
  const size_t first = size_;
  size_ += static_cast<size_t>(digits);
  for (size_t place = size_; place > first; number /= 10) {
    text_[--place] = static_cast<char>('0' + number % 10);
  }
  text_[size_++] = after;
}

} // namespace curfew::time
