// What the virtual wall clock showed at each real moment of the run.
//
// The kernel stamps files and packets with the real time. Those stamps stay as they are, and are
// translated when they are read, so it doesn't matter how or by whom a file was written.
#pragma once

#include "preload/warp/clock.h"

namespace curfew::warp {

// The time from one jump or step to the next. Real times are CLOCK_REALTIME's, in nanoseconds.
struct Period {
  int64_t first_stamp; // stamps from this one on belong to the period
  int64_t seconds;     // with `nanoseconds`, the virtual time at which it began
  int32_t nanoseconds;
  int32_t lag; // how long after `first_stamp` that was, where the kernel's stamps run late
  bool is_held;
  bool had_writes; // it is known to have stamps, so it is among the last to be forgotten
};

// Only the launcher writes it.
struct Timeline {
  static constexpr uint32_t kCapacity = 131072;

  struct Bank {
    std::atomic<uint32_t> count;
    std::array<Period, kCapacity> periods;
  };

  // A stamp from before the run, or from the future, comes back as it is.
  timespec translate(timespec stamp) const;

  // A full bank is thinned out into the other, and readers that overlap that start again.
  std::atomic<uint32_t> thinnings;
  std::array<Bank, 2> banks;
};

// The times that the tree has given to files and that could be taken for the kernel's stamps.
class GivenTimes {
public:
  // Returns false if there is no room.
  bool add(int64_t time);
  bool has(int64_t time) const;

private:
  static constexpr size_t kLongestSearch = 64;
  size_t place(int64_t time, size_t step) const;

  std::array<std::atomic<int64_t>, 262144> times_;
};

} // namespace curfew::warp
