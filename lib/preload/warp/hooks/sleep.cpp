// The sleeps.
#include "preload/hook/next.h"
#include "preload/warp/calls.h"

#include <threads.h>

using namespace curfew::warp;

CURFEW_NEXT(clock_nanosleep);

namespace {

long sleep_by(clockid_t clock, int flags, const timespec *time, timespec *left) {
  return sleep_on(clock, flags, time, left,
                  [](clockid_t on, int how, const timespec *timeout, timespec *rest) -> long {
                    return -next_clock_nanosleep(on, how, timeout, rest);
                  });
}

} // namespace

CURFEW_HOOK int clock_nanosleep(clockid_t clock_id, int flags, const timespec *req, timespec *rem) {
  return static_cast<int>(-sleep_by(clock_id, flags, req, rem));
}

CURFEW_HOOK int nanosleep(const timespec *requested_time, timespec *remaining) {
  return to_libc(sleep_by(CLOCK_REALTIME, 0, requested_time, remaining));
}

CURFEW_HOOK int usleep(useconds_t useconds) {
  const timespec length = to_timespec(useconds * kMicrosecond);
  return to_libc(sleep_by(CLOCK_REALTIME, 0, &length, nullptr));
}

CURFEW_HOOK unsigned sleep(unsigned seconds) {
  timespec length{seconds, 0};
  const bool whole = to_libc(sleep_by(CLOCK_REALTIME, 0, &length, &length)) == 0;
  return whole ? 0 : static_cast<unsigned>(length.tv_sec);
}

CURFEW_HOOK int thrd_sleep(const timespec *time_point, timespec *remaining) {
  const long result = sleep_by(CLOCK_REALTIME, 0, time_point, remaining);
  if (result == 0) {
    return 0;
  }
  return result == -EINTR ? -1 : -2;
}
