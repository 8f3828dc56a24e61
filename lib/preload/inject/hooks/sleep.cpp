// The sleeps. Only a scope concerns them.
#include "preload/hook/next.h"
#include "preload/hook/reentry.h"
#include "preload/inject/calls/poll.h"
#include "preload/inject/calls/result.h"
#include "preload/inject/calls/wait.h"
#include "preload/inject/scopes/refusal.h"
#include "time/clock.h"

#include <threads.h>
#include <unistd.h>

CURFEW_NEXT(clock_nanosleep);
CURFEW_NEXT(nanosleep);
CURFEW_NEXT(pause);
CURFEW_NEXT(sleep);
CURFEW_NEXT(thrd_sleep);
CURFEW_NEXT(usleep);

namespace curfew::preload {
namespace {

// Sleeps until `clock` shows `end`. Returns 0, -errno or kUntouched.
int sleep_until(clockid_t clock, int64_t end, timespec *left) {
  Scope scope;
  if (!scope) {
    return kUntouched;
  }
  Wait wait(scope, "sleep");
  const auto remaining = [&] { return Deadline{end}.since({time::read_clock(clock)}); };
  int error = scope.stopped();
  for (Duration length = remaining(); error == 0 && length != 0; length = remaining()) {
    // The other clocks can jump, so they are read again now and then.
    const Duration slice = clock == CLOCK_MONOTONIC ? length : std::min(length, time::kSecond);
    const Deadline now = time::now();
    pollfd own[1];
    error = wait.sleep(own, now, now + slice);
    error = error != 0 ? error : scope.stopped_by(now + length);
  }
  if (error == -ETIMEDOUT || error == -ECANCELED) {
    const Refusal refusal(scope, Refusal::kSleeping);
    if (refusal.in_vain() || !refusal.takes_errors()) {
      return Refusal::looking_whole(0);
    }
  }
  if (error != 0 && left != nullptr) {
    *left = time::to_timespec(remaining());
  }
  return error;
}

int sleep_for(Duration length, timespec *left) {
  return length < 0 ? kUntouched : sleep_until(CLOCK_MONOTONIC, time::after(length).ns, left);
}

int sleep_for(const timespec *length, timespec *left) {
  return length != nullptr ? sleep_for(to_duration(length), left) : kUntouched;
}

int sleep_on(clockid_t clock, int flags, const timespec *time, timespec *left) {
  const hook::KeepErrno keep;
  if (clock != CLOCK_MONOTONIC && clock != CLOCK_REALTIME && clock != CLOCK_BOOTTIME &&
      clock != CLOCK_TAI) {
    return kUntouched;
  }
  if ((flags & TIMER_ABSTIME) == 0) {
    return sleep_for(time, left);
  }
  const Duration end = time != nullptr ? to_duration(time) : -1;
  return end < 0 ? kUntouched : sleep_until(clock, end, nullptr);
}

template <class Governed, class Plain> int in_scope_or(Governed governed, Plain plain) {
  return may_be_in_scope() ? govern(governed, plain) : plain();
}

} // namespace
} // namespace curfew::preload

using namespace curfew::preload;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

CURFEW_HOOK int nanosleep(const timespec *length, timespec *left) {
  return in_scope_or([=] { return sleep_for(length, left); },
                     [=] { return next_nanosleep(length, left); });
}

CURFEW_HOOK int usleep(useconds_t length) {
  return in_scope_or([=] { return sleep_for(length * curfew::time::kMicrosecond, nullptr); },
                     [=] { return next_usleep(length); });
}

CURFEW_HOOK int pause() {
  // A pause never succeeds.
  const auto governed = [] {
    const int error = sleep_for(kForever, nullptr);
    return error != 0 ? error : -EINTR;
  };
  return in_scope_or(governed, [] { return next_pause(); });
}

CURFEW_HOOK int clock_nanosleep(clockid_t clock, int flags, const timespec *time, timespec *left) {
  const int result = may_be_in_scope() ? sleep_on(clock, flags, time, left) : kUntouched;
  return result != kUntouched ? -result : next_clock_nanosleep(clock, flags, time, left);
}

CURFEW_HOOK unsigned sleep(unsigned seconds) {
  if (!may_be_in_scope()) {
    return next_sleep(seconds);
  }
  timespec left{.tv_sec = seconds, .tv_nsec = 0};
  if (nanosleep(&left, &left) == 0) {
    return 0;
  }
  // After a stop the rest is rounded up, since 0 would say that it slept the whole time.
  return std::min(static_cast<unsigned>(left.tv_sec) + (errno != EINTR ? 1 : 0), seconds);
}

CURFEW_HOOK int thrd_sleep(const timespec *length, timespec *left) {
  const int result = may_be_in_scope() ? sleep_on(CLOCK_MONOTONIC, 0, length, left) : kUntouched;
  if (result == kUntouched) {
    return next_thrd_sleep(length, left);
  }
  return result == 0 ? 0 : result == -EINTR ? -1 : -2;
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
