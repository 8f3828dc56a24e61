// The virtual clock. Every clock that a program can read is this one plus a constant.
#pragma once

#include "preload/warp/raw.h"
#include "time/deadline.h"

#include <algorithm>
#include <array>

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

constexpr bool is_valid(const timespec *value) {
  return value != nullptr && value->tv_sec >= 0 && value->tv_nsec >= 0 && value->tv_nsec < kSecond;
}

inline int64_t real_now() {
  timespec reading{};
  raw(SYS_clock_gettime, CLOCK_MONOTONIC, &reading);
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

  // CPU-time clocks and those of devices stay real.
  static constexpr bool covers(clockid_t id) {
    constexpr int kRetired = 10;
    return id >= 0 && id < kIds && id != CLOCK_PROCESS_CPUTIME_ID &&
           id != CLOCK_THREAD_CPUTIME_ID && id != kRetired;
  }

  Instant now() const { return setting.load().at(real_now()); }

  timespec reading(clockid_t id, Instant at) const {
    const timespec &origin = origins[static_cast<size_t>(id)];
    const auto since = static_cast<uint64_t>(at + origin.tv_nsec);
    return {origin.tv_sec + static_cast<time_t>(since / kSecond),
            static_cast<long>(since % kSecond)};
  }

  // When clock `id` shows `shown`; 0 if that was before the monotonic clock began.
  Instant instant(clockid_t id, timespec shown) const {
    const timespec &origin = origins[static_cast<size_t>(id)];
    const __int128 since = (static_cast<__int128>(shown.tv_sec) - origin.tv_sec) * kSecond +
                           shown.tv_nsec - origin.tv_nsec;
    return static_cast<Instant>(std::clamp<__int128>(since, 0, kNever));
  }

  std::atomic<Setting> setting;         // only the launcher writes it
  std::array<timespec, kIds> origins{}; // what each clock shows at instant 0
};

} // namespace curfew::warp
