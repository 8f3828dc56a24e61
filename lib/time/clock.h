// The clock in force. Everything in the library reads the time through here.
#pragma once

#include "time/deadline.h"

namespace curfew::time {

inline int64_t read_clock(clockid_t clock) {
  timespec reading; // NOLINT(cppcoreguidelines-pro-type-member-init): filled in next
  clock_gettime(clock, &reading);
  return reading.tv_sec * kSecond + reading.tv_nsec;
}

// For the library's own upkeep, which a virtual clock must not stop.
inline Deadline real_now() { return {read_clock(CLOCK_MONOTONIC)}; }

inline Deadline now() { return real_now(); }

inline Deadline after(Duration duration) {
  return duration == kForever ? kNever : now() + duration;
}

inline Duration remaining(Deadline deadline) {
  return deadline == kNever ? kForever : deadline.since(now());
}

inline Deadline from_wall(timespec instant) {
  const int64_t target =
      saturating_add(saturating_multiply(instant.tv_sec, kSecond), instant.tv_nsec);
  if (target == INT64_MAX) {
    return kNever;
  }
  // The wall clock is read first, so that the gap between the readings can only make it late.
  const Duration left = saturating_add(target, -read_clock(CLOCK_REALTIME));
  return now() + left;
}

} // namespace curfew::time
