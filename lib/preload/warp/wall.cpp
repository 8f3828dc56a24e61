#include "preload/warp/wall.h"

#include "preload/warp/wait.h"

#include <linux/rtc.h>

namespace curfew::warp {
namespace {

int step(timespec time, bool is_relative) {
  if (region().step_wall(time, is_relative, tree.visible)) {
    return 0;
  }
  return region().ended ? -EPERM : -EINVAL;
}

} // namespace

int set_clock(clockid_t clock, const timespec *time) {
  if (clock != CLOCK_REALTIME) {
    return clock < 0 ? -EPERM : -EINVAL; // a process's or a device's; or one that nobody can set
  }
  if (time == nullptr) {
    return -EFAULT;
  }
  return is_valid(time) ? step(*time, false) : -EINVAL;
}

int set_time_of_day(const timeval *time, const void *zone) {
  if (zone != nullptr) {
    return -EPERM; // the kernel's first zone shifts its clock
  }
  if (time == nullptr) {
    return 0;
  }
  const timespec precise = to_timespec(*time);
  return set_clock(CLOCK_REALTIME, &precise);
}

int adjust_clock(clockid_t clock, timex *request) {
  if (request == nullptr) {
    return -EFAULT;
  }
  // The kernel is given a copy, whose modes no other thread can change.
  timex query = *request;
  const unsigned modes = query.modes;
  if (clock == CLOCK_REALTIME && (modes & ~unsigned{ADJ_NANO | ADJ_MICRO}) == ADJ_SETOFFSET) {
    const timespec by = (modes & ADJ_NANO) != 0 ? timespec{query.time.tv_sec, query.time.tv_usec}
                                                : to_timespec(query.time);
    if (const int error = by.tv_nsec >= 0 && by.tv_nsec < kSecond ? step(by, true) : -EINVAL) {
      return error;
    }
    query.modes = 0;
  } else if (modes != 0 && modes != ADJ_OFFSET_SS_READ) {
    return -EPERM;
  }
  const int state = clock == CLOCK_REALTIME ? raw_int(SYS_adjtimex, &query)
                                            : raw_int(SYS_clock_adjtime, clock, &query);
  if (state < 0) {
    return state;
  }
  if (clock == CLOCK_REALTIME) {
    const timespec wall = region().clock.reading(clock, now());
    query.time = {wall.tv_sec, wall.tv_nsec / ((query.status & STA_NANO) != 0 ? 1 : kMicrosecond)};
  }
  query.modes = modes;
  *request = query;
  return state;
}

bool sets_hardware_clock(unsigned long request) {
  const auto command = static_cast<unsigned>(request);             // as the kernel takes it
  constexpr unsigned kSetParameter = _IOW('p', 0x14, uint64_t[3]); // newer than some headers
  return command == RTC_SET_TIME || command == RTC_EPOCH_SET || command == RTC_PLL_SET ||
         command == kSetParameter;
}

} // namespace curfew::warp
