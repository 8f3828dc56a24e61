// syscall(2), which is how Rust, libstdc++, Abseil and libcurfew itself reach futexes and more.
#include "preload/warp/hooks/syscall.h"
#include "preload/hook/next.h"
#include "preload/warp/calls.h"
#include "preload/warp/signal_timers.h"
#include "preload/warp/timerfd.h"
#include "preload/warp/wall.h"

#include <cstdarg>

using namespace curfew::warp;

CURFEW_NEXT(syscall);

namespace {

// Newer than some headers. They are the same on every architecture.
constexpr long kEpollPwait2 = 441;
constexpr long kFutexWaitv = 449;
constexpr long kFutexWake = 454;
constexpr long kFutexWait = 455;
constexpr long kFutexRequeue = 456;
constexpr int kFutexLockPi2 = 13;

FdSets sets_of(const Call &call) {
  return {call.pointer<fd_set>(1), call.pointer<fd_set>(2), call.pointer<fd_set>(3)};
}

long until(const Call &call, clockid_t clock, size_t index) {
  return wait_on_clock(clock, call.time(index), -ETIMEDOUT, call.replacing(index));
}

// Its waiters may then be woken through another word than the one in their notes.
long requeue(const Call &call) {
  region().has_requeued = true;
  return waking(nullptr, call);
}

long futex(const Call &call) {
  const void *word = call.pointer<void>(0);
  const int operation = call.integer(1);
  const clockid_t clock =
      (operation & FUTEX_CLOCK_REALTIME) != 0 ? CLOCK_REALTIME : CLOCK_MONOTONIC;
  const auto wait = [&](const timespec *real) { return quietly(word, call.replacing(3), real); };
  switch (operation & FUTEX_CMD_MASK) {
  case FUTEX_WAIT:
    return wait_for(call.time(3), -ETIMEDOUT, wait);
  case FUTEX_WAIT_BITSET:
    return wait_on_clock(clock, call.time(3), -ETIMEDOUT, wait);
  case FUTEX_LOCK_PI:
    return until(call, CLOCK_REALTIME, 3);
  case FUTEX_WAIT_REQUEUE_PI:
  case kFutexLockPi2:
    return until(call, clock, 3);
  case FUTEX_WAKE:
  case FUTEX_WAKE_BITSET:
    return waking(word, call);
  case FUTEX_REQUEUE:
  case FUTEX_CMP_REQUEUE:
    return requeue(call);
  default:
    return waking(nullptr, call);
  }
}

long sleep_call(clockid_t clock, int flags, const timespec *time, timespec *left) {
  return from_libc(next_syscall(SYS_clock_nanosleep, long{clock}, long{flags}, time, left));
}

Handled waits(const Call &call) {
  switch (call.number) {
  case SYS_futex:
    return futex(call);
  case kFutexWake:
    return waking(call.pointer<void>(0), call);
  case kFutexRequeue:
    return requeue(call);
  case SYS_kill:
  case SYS_tkill:
  case SYS_tgkill:
  case SYS_rt_sigqueueinfo:
  case SYS_rt_tgsigqueueinfo:
  case SYS_pidfd_send_signal:
    return waking(nullptr, call);
  case kFutexWaitv:
    return until(call, call.integer(4), 3);
  case kFutexWait:
    return until(call, call.integer(5), 4);
  case SYS_mq_timedsend:
  case SYS_mq_timedreceive:
    return until(call, CLOCK_REALTIME, 4);
  case SYS_nanosleep:
    return sleep_on(CLOCK_MONOTONIC, 0, call.time(0), call.time(1), sleep_call);
  case SYS_clock_nanosleep:
    return sleep_on(call.integer(0), call.integer(1), call.time(2), call.time(3), sleep_call);
  case SYS_rt_sigtimedwait:
    return wait_for(call.time(2), -EAGAIN, call.replacing(2));
  case SYS_semtimedop:
    return semaphores_for(call.pointer<sembuf>(1), static_cast<unsigned>(call.args[2]),
                          call.time(3), call.replacing(3));
  case SYS_ppoll:
    return poll_for(call.time(2), call.time(2), call.replacing(2));
  case SYS_pselect6:
    return select_for(call.integer(0), sets_of(call), call.time(4), call.time(4),
                      call.replacing(4));
  case kEpollPwait2:
    return poll_for(call.time(3), nullptr, call.replacing(3));
#ifdef SYS_poll
  case SYS_poll:
    return poll_for(call.integer(2), call.replacing(2));
  case SYS_select:
    if (auto *length = call.pointer<timeval>(4); takes_time(length)) {
      Call precise = call;
      precise.number = SYS_pselect6;
      precise.args[5] = 0;
      return select_for(call.integer(0), sets_of(call), *length, precise.replacing(4));
    }
    serve_inherited_timers();
    return call();
  case SYS_epoll_wait:
#endif
  case SYS_epoll_pwait:
    return poll_for(call.integer(3), call.replacing(3));
  default:
    return std::nullopt;
  }
}

// The kernel checks the arguments, and then the answer is replaced.
Handled clocks(const Call &call) {
  const auto reading = [](clockid_t clock) { return region().clock.reading(clock, now()); };
  long result = 0;
  switch (call.number) {
  case SYS_clock_gettime:
    if ((result = call()) == 0 && Clock::covers(call.integer(0))) {
      *call.time(1) = reading(call.integer(0));
    }
    return result;
  case SYS_gettimeofday:
    if ((result = call()) == 0 && call.args[0] != 0) {
      const timespec wall = reading(CLOCK_REALTIME);
      *call.pointer<timeval>(0) = {wall.tv_sec, wall.tv_nsec / kMicrosecond};
    }
    return result;
  case SYS_clock_settime:
    return set_clock(call.integer(0), call.time(1));
  case SYS_settimeofday:
    return set_time_of_day(call.pointer<timeval>(0), call.pointer<void>(1));
  case SYS_adjtimex:
    return adjust_clock(CLOCK_REALTIME, call.pointer<timex>(0));
  case SYS_clock_adjtime:
    return adjust_clock(call.integer(0), call.pointer<timex>(1));
#ifdef SYS_time
  case SYS_time:
    return (result = call()) < 0 ? result : time(call.pointer<time_t>(0));
#endif
  default:
    return std::nullopt;
  }
}

long create_timer(const Call &call) {
  if (const long error = call(); error != 0) {
    return error;
  }
  const int id = *call.pointer<int>(2);
  const int error =
      add_timer({Timer::Kind::kKernelTimer, id}, call.integer(0), call.pointer<sigevent>(1));
  if (error != 0) {
    raw(SYS_timer_delete, id);
  }
  return error;
}

Handled timers(const Call &call) {
  const PosixTimer id{Timer::Kind::kKernelTimer, call.integer(0)};
  switch (call.number) {
  case SYS_timerfd_create:
    return create_timerfd(call.integer(0), call.integer(1));
  case SYS_timerfd_settime:
    return set_timerfd(call.integer(0), call.integer(1), call.pointer<itimerspec>(2),
                       call.pointer<itimerspec>(3));
  case SYS_timerfd_gettime:
    return get_timerfd(call.integer(0), call.pointer<itimerspec>(1));
  case SYS_timer_create:
    return create_timer(call);
  case SYS_timer_settime:
    return set_timer(id, call.integer(1), call.pointer<itimerspec>(2), call.pointer<itimerspec>(3));
  case SYS_timer_gettime:
    return get_timer(id, call.pointer<itimerspec>(1));
  case SYS_timer_getoverrun:
    return get_overruns(id);
  case SYS_timer_delete:
    remove_timer(id);
    return call();
  case SYS_setitimer:
    return from_libc(
        setitimer(call.integer(0), call.pointer<itimerval>(1), call.pointer<itimerval>(2)));
  case SYS_getitimer:
    return from_libc(getitimer(call.integer(0), call.pointer<itimerval>(1)));
#ifdef SYS_alarm
  case SYS_alarm:
    return alarm(static_cast<unsigned>(call.args[0]));
#endif
  default:
    return std::nullopt;
  }
}

} // namespace

long Call::operator()() const {
  return from_libc(next_syscall(number, args[0], args[1], args[2], args[3], args[4], args[5]));
}

CURFEW_HOOK long syscall(long sysno, ...) noexcept {
  Call call{sysno, {}};
  va_list rest;
  va_start(rest, sysno);
  for (long &arg : call.args) {
    arg = va_arg(rest, long);
  }
  va_end(rest);
  if (active()) {
    for (const auto kind : {waits, clocks, timers, on_descriptors, on_files}) {
      if (const Handled result = kind(call)) {
        return to_libc<long>(*result);
      }
    }
  }
  const auto &[a, b, c, d, e, f] = call.args;
  return next_syscall(sysno, a, b, c, d, e, f);
}
