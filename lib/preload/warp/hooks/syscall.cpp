// syscall(2), which is how Rust, libstdc++, Abseil and libcurfew itself reach futexes and more.
#include "preload/hook/next.h"
#include "preload/warp/calls.h"
#include "preload/warp/signal_timers.h"
#include "preload/warp/socket.h"
#include "preload/warp/timerfd.h"

#include <cstdarg>

using namespace curfew::warp;

CURFEW_NEXT(syscall);

namespace {

// Newer than some headers. They are the same on every architecture.
constexpr long kEpollPwait2 = 441;
constexpr long kFutexWaitv = 449;
constexpr long kFutexWait = 455;
constexpr int kFutexLockPi2 = 13;

// Nothing if the call isn't of the kind that was tried, or isn't the shim's to handle.
using Handled = std::optional<long>;

struct Call {
  long operator()() const {
    return from_libc(next_syscall(number, args[0], args[1], args[2], args[3], args[4], args[5]));
  }

  int integer(size_t index) const { return static_cast<int>(args[index]); }
  template <class T> T *pointer(size_t index) const { return reinterpret_cast<T *>(args[index]); }
  timespec *time(size_t index) const { return pointer<timespec>(index); }
  FdSets sets() const { return {pointer<fd_set>(1), pointer<fd_set>(2), pointer<fd_set>(3)}; }

  // Gives a function that makes this call with another value for one argument.
  auto replacing(size_t index) const {
    return [this, index](auto value) {
      Call changed = *this;
      changed.args[index] = curfew::kernel::as_register(value);
      return changed();
    };
  }

  long number;
  std::array<long, 6> args;
};

long until(const Call &call, clockid_t clock, size_t index) {
  return wait_on_clock(clock, call.time(index), -ETIMEDOUT, call.replacing(index));
}

long futex(const Call &call) {
  const int operation = call.integer(1);
  switch (operation & FUTEX_CMD_MASK) {
  case FUTEX_WAIT:
    return wait_for(call.time(3), -ETIMEDOUT, call.replacing(3));
  case FUTEX_LOCK_PI:
    return until(call, CLOCK_REALTIME, 3);
  case FUTEX_WAIT_BITSET:
  case FUTEX_WAIT_REQUEUE_PI:
  case kFutexLockPi2:
    return until(call, (operation & FUTEX_CLOCK_REALTIME) != 0 ? CLOCK_REALTIME : CLOCK_MONOTONIC,
                 3);
  default:
    return call();
  }
}

long sleep_call(clockid_t clock, int flags, const timespec *time, timespec *left) {
  return from_libc(next_syscall(SYS_clock_nanosleep, long{clock}, long{flags}, time, left));
}

Handled waits(const Call &call) {
  switch (call.number) {
  case SYS_futex:
    return futex(call);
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
    return select_for(call.integer(0), call.sets(), call.time(4), call.time(4), call.replacing(4));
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
      return select_for(call.integer(0), call.sets(), *length, precise.replacing(4));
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

Handled sockets(const Call &call) {
  const int fd = call.integer(0);
  switch (call.number) {
  case SYS_setsockopt:
    note_socket_option(call.integer(1), call.integer(2));
    return call();
  case SYS_getsockopt: {
    const long result = call();
    if (result == 0) {
      correct_socket_option(fd, call.integer(1), call.integer(2), call.pointer<void>(3),
                            *call.pointer<socklen_t>(4));
    }
    return result;
  }
  case SYS_connect:
    return connect_socket(fd, call.pointer<sockaddr>(1), call);
  case SYS_accept:
  case SYS_accept4:
    return accept_socket(fd, call);
  case SYS_read:
  case SYS_readv:
    return on_socket(fd, SO_RCVTIMEO, 0, call);
  case SYS_recvmsg:
    return on_socket(fd, SO_RCVTIMEO, call.integer(2), call);
  case SYS_recvfrom:
  case SYS_recvmmsg:
    return on_socket(fd, SO_RCVTIMEO, call.integer(3), call);
  case SYS_write:
  case SYS_writev:
  case SYS_sendfile:
    return on_socket(fd, SO_SNDTIMEO, 0, call);
  case SYS_sendmsg:
    return on_socket(fd, SO_SNDTIMEO, call.integer(2), call);
  case SYS_sendto:
  case SYS_sendmmsg:
    return on_socket(fd, SO_SNDTIMEO, call.integer(3), call);
  default:
    return std::nullopt;
  }
}

} // namespace

CURFEW_HOOK long syscall(long sysno, ...) noexcept {
  Call call{sysno, {}};
  va_list rest;
  va_start(rest, sysno);
  for (long &arg : call.args) {
    arg = va_arg(rest, long);
  }
  va_end(rest);
  if (active()) {
    for (const auto kind : {waits, clocks, timers, sockets}) {
      if (const Handled result = kind(call)) {
        return to_libc<long>(*result);
      }
    }
  }
  const auto &[a, b, c, d, e, f] = call.args;
  return next_syscall(sysno, a, b, c, d, e, f);
}
