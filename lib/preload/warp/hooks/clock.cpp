// Reading the time. After the shim's start, these neither lock nor allocate.
#include "preload/hook/next.h"
#include "preload/warp/wait.h"

#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/timeb.h>
#include <sys/times.h>

using namespace curfew::warp;

CURFEW_NEXT(clock_gettime);
CURFEW_NEXT(gettimeofday);
CURFEW_NEXT(times);
CURFEW_NEXT(sysinfo);

namespace {

[[gnu::always_inline]] inline int read_clock(clockid_t id, timespec *reading) {
  if (!Clock::covers(id) || !active()) {
    return next_clock_gettime(id, reading);
  }
  const Clock &clock = region().clock;
  const Setting setting = clock.setting;
  const bool coarse = id == CLOCK_MONOTONIC_COARSE || id == CLOCK_REALTIME_COARSE;
  const int result = next_clock_gettime(coarse ? CLOCK_MONOTONIC_COARSE : CLOCK_MONOTONIC, reading);
  if (result == 0) {
    *reading = clock.reading(id, setting.at(reading->tv_sec * kSecond + reading->tv_nsec));
  }
  return result;
}

timespec wall_time() {
  timespec reading{};
  read_clock(CLOCK_REALTIME, &reading);
  return reading;
}

// The kernel allows a null `time`, though libc's header says otherwise.
int time_of_day(timeval *time, void *zone) {
  if (zone != nullptr) {
    timeval unused{};
    next_gettimeofday(&unused, zone);
  }
  if (time != nullptr) {
    const timespec reading = wall_time();
    *time = {reading.tv_sec, reading.tv_nsec / kMicrosecond};
  }
  return 0;
}

} // namespace

CURFEW_HOOK int clock_gettime(clockid_t clock_id, timespec *tp) noexcept {
  return read_clock(clock_id, tp);
}

CURFEW_HOOK int gettimeofday(timeval *tv, void *tz) noexcept { return time_of_day(tv, tz); }

CURFEW_HOOK time_t time(time_t *timer) noexcept {
  const time_t seconds = wall_time().tv_sec;
  if (timer != nullptr) {
    *timer = seconds;
  }
  return seconds;
}

CURFEW_HOOK int timespec_get(timespec *ts, int base) noexcept {
  return base == TIME_UTC && read_clock(CLOCK_REALTIME, ts) == 0 ? base : 0;
}

CURFEW_HOOK int ftime(timeb *timebuf) {
  const timespec reading = wall_time();
  *timebuf = {reading.tv_sec, static_cast<unsigned short>(reading.tv_nsec / kMillisecond), 0, 0};
  return 0;
}

CURFEW_HOOK int sysinfo(struct sysinfo *info) noexcept {
  const int result = next_sysinfo(info);
  if (timespec up{}; result == 0 && active() && read_clock(CLOCK_BOOTTIME, &up) == 0) {
    info->uptime = plus(up, kSecond - 1).tv_sec;
  }
  return result;
}

CURFEW_HOOK clock_t times(tms *buffer) noexcept {
  const clock_t real = next_times(buffer);
  return real != -1 && active() ? now() / (kSecond / sysconf(_SC_CLK_TCK)) : real;
}
