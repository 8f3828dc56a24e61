#include "preload/warp/timeline.h"

#include <span>

namespace curfew::warp {

timespec Timeline::translate(timespec stamp) const {
  const int64_t real = stamp.tv_sec < 0 ? -1 : to_duration(stamp);
  for (;;) {
    const uint32_t before = thinnings;
    const Bank &bank = banks[before % banks.size()];
    const std::span periods(bank.periods.data(), std::min(bank.count.load(), kCapacity));
    const auto next = std::ranges::upper_bound(periods, real, {}, &Period::first_stamp);
    timespec shown = stamp;
    if (next != periods.begin() && (next != periods.end() || real <= real_now(CLOCK_REALTIME))) {
      const Period &period = next[-1];
      const Duration since = period.is_held ? 0 : real - period.first_stamp - period.lag;
      shown = plus({period.seconds, period.nanoseconds}, std::max<Duration>(since, 0));
    }
    std::atomic_thread_fence(std::memory_order_acquire); // pairs with the count of a thinning
    if (thinnings == before) {
      return shown;
    }
  }
}

size_t GivenTimes::place(int64_t time, size_t step) const {
  return (scatter(static_cast<uint64_t>(time)) + step) % times_.size();
}

bool GivenTimes::add(int64_t time) {
  for (size_t step = 0; step < kLongestSearch; ++step) {
    int64_t found = 0;
    if (times_[place(time, step)].compare_exchange_strong(found, time) || found == time) {
      return true;
    }
  }
  return false;
}

bool GivenTimes::has(int64_t time) const {
  for (size_t step = 0; step < kLongestSearch; ++step) {
    if (const int64_t found = times_[place(time, step)]; found == time || found == 0) {
      return found != 0;
    }
  }
  return false;
}

} // namespace curfew::warp
