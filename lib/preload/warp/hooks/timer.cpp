// Alarms, POSIX timers and timerfds.
#include "preload/hook/next.h"
#include "preload/warp/signal_timers.h"
#include "preload/warp/timerfd.h"
#include "preload/warp/wait.h"

#include <sys/timerfd.h>

using namespace curfew::warp;

CURFEW_NEXT(alarm);
CURFEW_NEXT(setitimer);
CURFEW_NEXT(getitimer);
CURFEW_NEXT(timer_create);
CURFEW_NEXT(timer_delete);
CURFEW_NEXT(timer_settime);
CURFEW_NEXT(timer_gettime);
CURFEW_NEXT(timer_getoverrun);
CURFEW_NEXT(timerfd_create);
CURFEW_NEXT(timerfd_settime);
CURFEW_NEXT(timerfd_gettime);

namespace {

PosixTimer id_of(timer_t timer) { return {Timer::Kind::kLibcTimer, reinterpret_cast<long>(timer)}; }

} // namespace

CURFEW_HOOK unsigned alarm(unsigned seconds) noexcept {
  return has_virtual_alarm() ? set_alarm_seconds(seconds) : next_alarm(seconds);
}

CURFEW_HOOK int setitimer(int which, const itimerval *_new, itimerval *old) noexcept {
  return has_virtual_alarm(which) ? to_libc(set_alarm(_new, old))
                                  : next_setitimer(which, _new, old);
}

CURFEW_HOOK int getitimer(int which, itimerval *value) noexcept {
  const int result = next_getitimer(which, value);
  if (result == 0 && has_virtual_alarm(which)) {
    *value = get_alarm();
  }
  return result;
}

CURFEW_HOOK useconds_t ualarm(useconds_t value, useconds_t interval) noexcept {
  const itimerval wanted{.it_interval = {0, interval}, .it_value = {0, value}};
  itimerval old{};
  if (setitimer(ITIMER_REAL, &wanted, &old) != 0) {
    return static_cast<useconds_t>(-1);
  }
  return static_cast<useconds_t>(old.it_value.tv_sec * (kSecond / kMicrosecond) +
                                 old.it_value.tv_usec);
}

CURFEW_HOOK int timer_create(clockid_t clock_id, sigevent *evp, timer_t *timerid) noexcept {
  if (next_timer_create(clock_id, evp, timerid) != 0) {
    return -1;
  }
  const int error = add_timer(id_of(*timerid), clock_id, evp);
  if (error != 0) {
    next_timer_delete(*timerid);
  }
  return to_libc(error);
}

CURFEW_HOOK int timer_delete(timer_t timerid) noexcept {
  remove_timer(id_of(timerid));
  return next_timer_delete(timerid);
}

CURFEW_HOOK int timer_settime(timer_t timerid, int flags, const itimerspec *value,
                              itimerspec *ovalue) noexcept {
  const auto result = set_timer(id_of(timerid), flags, value, ovalue);
  return result ? to_libc(*result) : next_timer_settime(timerid, flags, value, ovalue);
}

CURFEW_HOOK int timer_gettime(timer_t timerid, itimerspec *value) noexcept {
  const auto result = get_timer(id_of(timerid), value);
  return result ? to_libc(*result) : next_timer_gettime(timerid, value);
}

CURFEW_HOOK int timer_getoverrun(timer_t timerid) noexcept {
  const auto result = get_overruns(id_of(timerid));
  return result ? *result : next_timer_getoverrun(timerid);
}

CURFEW_HOOK int timerfd_create(clockid_t clock_id, int flags) noexcept {
  return active() ? to_libc(create_timerfd(clock_id, flags)) : next_timerfd_create(clock_id, flags);
}

CURFEW_HOOK int timerfd_settime(int ufd, int flags, const itimerspec *utmr,
                                itimerspec *otmr) noexcept {
  return active() ? to_libc(set_timerfd(ufd, flags, utmr, otmr))
                  : next_timerfd_settime(ufd, flags, utmr, otmr);
}

CURFEW_HOOK int timerfd_gettime(int ufd, itimerspec *otmr) noexcept {
  return active() ? to_libc(get_timerfd(ufd, otmr)) : next_timerfd_gettime(ufd, otmr);
}
