// The virtual clock. Every clock that a program can read is this one plus an origin.
#pragma once

#include "preload/warp/raw.h"
#include "time/deadline.h"

#include <algorithm>
#include <array>
#include <sys/time.h>

namespace curfew::warp {

using time::Duration;
using time::kMicrosecond;
using time::kMillisecond;
using time::kSecond;

// A reading of the virtual CLOCK_MONOTONIC, in nanoseconds.
using Instant = int64_t;

// The clock never gets this far (126 years), so a wait until then has no deadline.
inline constexpr Instant kNever = 4'000'000'000 * kSecond;

constexpr Instant later(Instant from, Duration by) {
  return by >= kNever - from ? kNever : from + by;
}

constexpr timespec to_timespec(Duration length) { return {length / kSecond, length % kSecond}; }

constexpr Duration to_duration(timespec length) {
  return length.tv_sec >= kNever / kSecond ? kNever : length.tv_sec * kSecond + length.tv_nsec;
}

// Microseconds that are out of range give nanoseconds that are.
constexpr timespec to_timespec(timeval time) {
  const bool in_range = time.tv_usec >= 0 && time.tv_usec < kSecond / kMicrosecond;
  return {time.tv_sec, in_range ? time.tv_usec * kMicrosecond : -1};
}

constexpr timespec plus(timespec time, Duration by) {
  const Duration fraction = time.tv_nsec + by % kSecond + kSecond;
  return {time.tv_sec + by / kSecond - 1 + fraction / kSecond, fraction % kSecond};
}

// Nanoseconds, with room for any timespec.
using Wide = __int128;

constexpr Wide to_wide(timespec time) { return Wide{time.tv_sec} * kSecond + time.tv_nsec; }

constexpr Instant to_instant(Wide exact) {
  return static_cast<Instant>(std::clamp<Wide>(exact, 0, kNever));
}

// Spreads keys that are close together over a table.
constexpr uint64_t scatter(uint64_t key) { return key * 0x9e37'79b9'7f4a'7c15 >> 32; }

constexpr bool is_valid(const timespec *value) {
  return value != nullptr && value->tv_sec >= 0 && value->tv_nsec >= 0 && value->tv_nsec < kSecond;
}

inline int64_t real_now(clockid_t clock = CLOCK_MONOTONIC) {
  timespec reading{};
  raw(SYS_clock_gettime, clock, &reading);
  return to_duration(reading);
}

// How the clock stands to the real one. It fits one word, so that reading it takes no lock.
class Setting {
public:
  static constexpr Setting running(Duration ahead_by) { return Setting(ahead_by * 2); }
  static constexpr Setting held(Instant at) { return Setting(at * 2 + 1); }

  constexpr Setting() = default;
  constexpr bool is_held() const { return (word_ & 1) != 0; }
  constexpr Instant at(int64_t real) const { return (word_ >> 1) + (is_held() ? 0 : real); }
  constexpr bool operator==(const Setting &) const = default;

private:
  constexpr explicit Setting(int64_t word) : word_(word) {}

  int64_t word_ = 0;
};

struct Clock {
  static constexpr int kIds = CLOCK_TAI + 1;
  // The wall clock can be set to the end of the year 9999.
  static constexpr time_t kLastSecond = 253'402'387'199;
  using Origins = std::array<timespec, kIds>; // what each clock shows at instant 0

  // CPU-time clocks and those of devices stay real.
  static constexpr bool covers(clockid_t id) {
    constexpr int kRetired = 10;
    return id >= 0 && id < kIds && id != CLOCK_PROCESS_CPUTIME_ID &&
           id != CLOCK_THREAD_CPUTIME_ID && id != kRetired;
  }

  static constexpr bool is_wall(clockid_t id) {
    return id == CLOCK_REALTIME || id == CLOCK_REALTIME_COARSE || id == CLOCK_REALTIME_ALARM ||
           id == CLOCK_TAI;
  }

  Instant now() const { return setting.load().at(real_now()); }

  const timespec &origin(clockid_t id) const {
    return origins[steps % origins.size()][static_cast<size_t>(id)];
  }

  timespec reading(clockid_t id, Instant at) const {
    const timespec &start = origin(id);
    const auto since = static_cast<uint64_t>(at + start.tv_nsec);
    return {start.tv_sec + static_cast<time_t>(since / kSecond),
            static_cast<long>(since % kSecond)};
  }

  // Only the launcher writes these. A step of the wall clock fills in the next origins and then
  // counts itself, so that a reader needs no lock.
  std::atomic<Setting> setting;
  Word steps;
  std::array<Origins, 64> origins{};
};

// The moment at which one of the clocks shows a time. On a wall clock, a step moves it.
class Deadline {
public:
  constexpr Deadline(Wide instant) : shown_(instant) {}
  constexpr Deadline(clockid_t id, timespec shown) : shown_(to_wide(shown)), id_(id) {}

  bool is_on_wall() const { return Clock::is_wall(id_); }
  Wide exact(const Clock &clock) const { return shown_ - to_wide(clock.origin(id_)); }
  Instant instant(const Clock &clock) const { return to_instant(exact(clock)); }

private:
  Wide shown_;
  clockid_t id_ = CLOCK_MONOTONIC;
};

} // namespace curfew::warp
