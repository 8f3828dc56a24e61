// Instants on the monotonic clock, with saturating arithmetic.
#pragma once

#include <algorithm>
#include <compare>
#include <cstdint>
#include <ctime>
#include <sys/time.h>

namespace curfew::time {

using Duration = int64_t; // nanoseconds

inline constexpr Duration kMicrosecond = 1'000;
inline constexpr Duration kMillisecond = 1'000'000;
inline constexpr Duration kSecond = 1'000'000'000;
inline constexpr Duration kMinute = 60 * kSecond;
inline constexpr Duration kHour = 60 * kMinute;
inline constexpr Duration kDay = 24 * kHour;
inline constexpr Duration kForever = INT64_MAX;

constexpr int64_t saturating_add(int64_t a, int64_t b) {
  int64_t sum = 0;
  if (__builtin_add_overflow(a, b, &sum)) {
    return b > 0 ? INT64_MAX : INT64_MIN;
  }
  return sum;
}

constexpr int64_t saturating_multiply(int64_t a, int64_t b) {
  int64_t product = 0;
  if (__builtin_mul_overflow(a, b, &product)) {
    return (a < 0) == (b < 0) ? INT64_MAX : INT64_MIN;
  }
  return product;
}

// How many `unit`s cover a duration that isn't negative.
constexpr int64_t units_rounded_up(Duration duration, Duration unit) {
  return duration / unit + (duration % unit != 0 ? 1 : 0);
}

// At least 1 ns, because the kernel reads an all-zero time as "disarm".
constexpr timespec to_timespec(int64_t ns) {
  ns = std::max<int64_t>(ns, 1);
  return {.tv_sec = ns / kSecond, .tv_nsec = ns % kSecond};
}

constexpr int64_t to_nanoseconds(timespec time) {
  const int64_t whole = saturating_multiply(time.tv_sec, kSecond);
  return whole == INT64_MIN ? whole : saturating_add(whole, time.tv_nsec);
}

// Rounded up, and at least 1 us, because a socket reads zero as "no limit".
constexpr timeval to_timeval(Duration duration) {
  constexpr int64_t kPerSecond = kSecond / kMicrosecond;
  const int64_t us = units_rounded_up(std::max<Duration>(duration, 1), kMicrosecond);
  return {.tv_sec = us / kPerSecond, .tv_usec = us % kPerSecond};
}

struct Deadline {
  int64_t ns;

  constexpr auto operator<=>(const Deadline &) const = default;

  // Never stays never, and kForever leads there from anywhere.
  constexpr Deadline operator+(Duration duration) const {
    return {ns == INT64_MAX || duration == kForever ? INT64_MAX : saturating_add(ns, duration)};
  }

  // The time from `from` until this: never negative, and kForever until never.
  constexpr Duration since(Deadline from) const {
    if (ns <= from.ns) {
      return 0;
    }
    Duration difference = 0;
    const bool overflow = __builtin_sub_overflow(ns, from.ns, &difference);
    return overflow || ns == INT64_MAX ? kForever : difference;
  }
};

inline constexpr Deadline kNever{INT64_MAX};
inline constexpr Deadline kLongAgo{INT64_MIN};

} // namespace curfew::time
