// Setting and slewing the time, and the calls that read it on the way.
#include "preload/warp/wall.h"
#include "preload/hook/next.h"
#include "preload/warp/wait.h"

using namespace curfew::warp;

CURFEW_NEXT(clock_settime);
CURFEW_NEXT(settimeofday);
CURFEW_NEXT(clock_adjtime);
CURFEW_NEXT(adjtime);
CURFEW_NEXT(ntp_gettimex);

namespace {

int adjust(clockid_t clock, timex *request) {
  return active() ? to_libc(adjust_clock(clock, request)) : next_clock_adjtime(clock, request);
}

int read_ntp(ntptimeval &reading) {
  const int state = next_ntp_gettimex(&reading);
  if (timex query{}; state >= 0 && active() && adjust_clock(CLOCK_REALTIME, &query) >= 0) {
    reading.time = query.time;
  }
  return state;
}

} // namespace

CURFEW_HOOK int clock_settime(clockid_t clock_id, const timespec *tp) noexcept {
  return active() ? to_libc(set_clock(clock_id, tp)) : next_clock_settime(clock_id, tp);
}

CURFEW_HOOK int settimeofday(const timeval *tv, const struct timezone *tz) noexcept {
  return active() ? to_libc(set_time_of_day(tv, tz)) : next_settimeofday(tv, tz);
}

// libc keeps this only for old programs.
CURFEW_HOOK int stime(const time_t *when) noexcept {
  if (when == nullptr) {
    return to_libc(-EINVAL);
  }
  const timespec time{*when, 0};
  return clock_settime(CLOCK_REALTIME, &time);
}

CURFEW_HOOK int clock_adjtime(clockid_t clock_id, timex *utx) noexcept {
  return adjust(clock_id, utx);
}

CURFEW_HOOK int adjtimex(timex *ntx) noexcept { return adjust(CLOCK_REALTIME, ntx); }
CURFEW_HOOK int __adjtimex(timex *ntx) noexcept { return adjust(CLOCK_REALTIME, ntx); }
CURFEW_HOOK int ntp_adjtime(timex *tntx) noexcept { return adjust(CLOCK_REALTIME, tntx); }

CURFEW_HOOK int adjtime(const timeval *delta, timeval *olddelta) noexcept {
  return delta != nullptr && active() ? to_libc(-EPERM) : next_adjtime(delta, olddelta);
}

CURFEW_HOOK int ntp_gettimex(ntptimeval *ntv) noexcept { return read_ntp(*ntv); }

// The header sends ntp_gettime to ntp_gettimex. The symbol of that name takes a shorter struct.
CURFEW_HOOK int short_ntp_gettime(ntptimeval *reading) noexcept asm("ntp_gettime");
int short_ntp_gettime(ntptimeval *reading) noexcept {
  ntptimeval whole{};
  const int state = read_ntp(whole);
  reading->time = whole.time;
  reading->maxerror = whole.maxerror;
  reading->esterror = whole.esterror;
  return state;
}
