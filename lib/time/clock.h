// The clock in force. Everything in the library reads the time through here.
#pragma once

#include "kernel/atomic.h"
#include "time/deadline.h"

namespace curfew::time {

inline int64_t read_clock(clockid_t clock) {
  timespec reading; // filled in next
  clock_gettime(clock, &reading);
  return reading.tv_sec * kSecond + reading.tv_nsec;
}

// For the library's own upkeep, which a virtual clock must not stop.
inline Deadline real_now() { return {read_clock(CLOCK_MONOTONIC)}; }

// Set by lib/virtual while time is frozen. Async-signal-safe.
inline constinit kernel::Atomic<Deadline (*)()> virtual_clock{nullptr};
inline constinit kernel::Atomic<Duration> virtual_wall_offset{0};

inline bool is_frozen() { return virtual_clock.load() != nullptr; }

inline Deadline now() {
  Deadline (*const read)() = virtual_clock.load(kernel::acquire); // partner: the freeze
  return __builtin_expect(read != nullptr, 0) ? read() : real_now();
}

// How far CLOCK_MONOTONIC_COARSE is taken to trail the exact clock, at most. It moves at each tick,
// which is 10 ms at the longest, or at the fifth if the processor that keeps time is held up.
inline constexpr int kCoarseLagInTicks = 6;
inline constinit kernel::Atomic<Duration> coarse_lag{kCoarseLagInTicks * 10 * kMillisecond};

// Whether the deadline is so far off that the coarse clock, at a fraction of the cost, can tell
// that it hasn't come. If that clock trails by more than it should, the deadline is only noticed
// late.
inline bool is_far_off(Deadline deadline) {
  if (deadline == kNever) {
    return true;
  }
  // Relaxed, with no partner: every value that it ever has is safe.
  return read_clock(CLOCK_MONOTONIC_COARSE) + coarse_lag.load(kernel::relaxed) < deadline.ns &&
         !is_frozen();
}

inline bool has_come(Deadline deadline) { return deadline != kNever && deadline <= now(); }

// Nanoseconds since 1970.
inline int64_t wall_now() {
  Deadline (*const read)() = virtual_clock.load();
  return read != nullptr ? (read() + virtual_wall_offset.load()).ns : read_clock(CLOCK_REALTIME);
}

// What to arm a kernel timer for. Under a frozen clock that is at once or never.
inline Deadline for_kernel(Deadline deadline) {
  if (!is_frozen()) {
    return deadline;
  }
  return deadline <= now() ? kLongAgo : kNever;
}

inline Deadline after(Duration duration) {
  return duration == kForever ? kNever : now() + duration;
}

inline Duration remaining(Deadline deadline) {
  return deadline == kNever ? kForever : deadline.since(now());
}

inline Deadline from_wall(timespec instant) {
  const int64_t target = to_nanoseconds(instant);
  if (target == INT64_MAX) {
    return kNever;
  }
  // The wall clock is read first, so that the gap between the readings can only make it late.
  const Duration left = saturating_add(target, -wall_now());
  return now() + left;
}

} // namespace curfew::time
