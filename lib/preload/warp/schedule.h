// When a timer expires. Nothing here depends on when it was worked out, so a timer that was set by
// the wall clock follows a step of that clock.
#pragma once

#include "preload/warp/clock.h"

namespace curfew::warp {

class Schedule {
public:
  Schedule() = default;
  // What a timer_settime or timerfd_settime on clock `id` asks for.
  Schedule(const Clock &clock, clockid_t id, const itimerspec &value, bool absolute)
      : first_(absolute ? Deadline(id, value.it_value)
                        : Deadline(clock.now() + to_wide(value.it_value))),
        interval_(static_cast<Duration>(std::min<Wide>(to_wide(value.it_interval), INT64_MAX))),
        is_armed_(to_wide(value.it_value) != 0) {}

  bool is_armed() const { return is_armed_; }
  Duration interval() const { return interval_; }
  void start_at(Instant first) { first_ = first; }

  // The expiry that follows the first `count`; kNever if there is none.
  Instant expiry(const Clock &clock, int64_t count) const {
    return has_expiry(count) ? to_instant(exact_expiry(clock, count)) : kNever;
  }

  // How many expiries there have been by `now`.
  int64_t count_by(const Clock &clock, Instant now) const {
    const Wide since = now - first_.exact(clock);
    if (!is_armed_ || since < 0) {
      return 0;
    }
    return interval_ == 0 ? 1 : static_cast<int64_t>(std::min<Wide>(since / interval_ + 1, kNever));
  }

  // What timer_gettime or timerfd_gettime reports, once `fired` expiries have been delivered.
  itimerspec describe(const Clock &clock, int64_t fired) const {
    const Instant now = clock.now();
    const int64_t count = interval_ == 0 ? fired : std::max(fired, count_by(clock, now));
    const Wide left =
        has_expiry(count) ? std::clamp<Wide>(exact_expiry(clock, count) - now, 1, INT64_MAX) : 0;
    return {.it_interval = to_timespec(interval_),
            .it_value = to_timespec(static_cast<Duration>(left))};
  }

private:
  bool has_expiry(int64_t count) const { return is_armed_ && (count == 0 || interval_ != 0); }
  Wide exact_expiry(const Clock &clock, int64_t count) const {
    return first_.exact(clock) + Wide{count} * interval_;
  }

  Deadline first_{0};
  Duration interval_ = 0;
  bool is_armed_ = false;
};

} // namespace curfew::warp
