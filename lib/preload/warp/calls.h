// The waits that are reached both through their libc functions and through syscall(2). Each `call`
// makes the real call with the timeout that it is given. Results are a value or -errno.
#pragma once

#include "preload/hook/select_range.h"
#include "preload/warp/timers.h"
#include "preload/warp/wait.h"

#include <alloca.h>
#include <cstring>
#include <sys/select.h>
#include <sys/sem.h>

namespace curfew::warp {

// `call(clockid_t, int flags, const timespec *, timespec *)` is a clock_nanosleep.
template <class Call>
long sleep_on(clockid_t clock, int flags, const timespec *time, timespec *left, Call call) {
  const bool can_sleep = clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC ||
                         clock == CLOCK_BOOTTIME || clock == CLOCK_TAI;
  if (!can_sleep || !is_virtual(time)) {
    return call(clock, flags, time, left);
  }
  const bool absolute = (flags & TIMER_ABSTIME) != 0;
  const Instant end = absolute ? kNever : after(to_duration(*time));
  bool first = true;
  const long result =
      wait_until(absolute ? Deadline(clock, *time) : end, 0, [&](Wait &wait) -> long {
        const bool over = !std::exchange(first, false) && wait.is_due();
        return over ? 0 : quietly(nullptr, call, CLOCK_MONOTONIC, 0, wait.relative(), nullptr);
      });
  if (result == -EINTR && !absolute && left != nullptr) {
    *left = end == kNever ? *time : to_timespec(left_until(end));
  }
  return result;
}

// The poll family never sleeps on a timeout of zero.
inline bool takes_time(const timespec *length) {
  return is_virtual(length) && (length->tv_sec != 0 || length->tv_nsec != 0);
}

// `call(int milliseconds)` is a poll or an epoll_wait.
template <class Call> long poll_for(int milliseconds, Call call) {
  serve_inherited_timers();
  if (milliseconds <= 0 || !active()) {
    return call(milliseconds);
  }
  return wait_until(after(milliseconds * kMillisecond), 0,
                    [&](Wait &wait) { return call(wait.milliseconds()); });
}

// `call(const timespec *)` is a ppoll or an epoll_pwait2. `left` receives the time not used.
template <class Call> long poll_for(const timespec *length, timespec *left, Call call) {
  serve_inherited_timers();
  if (!takes_time(length)) {
    return call(length);
  }
  const Instant deadline = after(to_duration(*length));
  const long result = wait_until(deadline, 0, [&](Wait &wait) { return call(wait.relative()); });
  if (left != nullptr && deadline != kNever) {
    *left = to_timespec(left_until(deadline));
  }
  return result;
}

using FdSets = std::array<fd_set *, 3>;

// How many bytes of each set the kernel looks at.
inline size_t fd_set_size(int count) {
  const auto bits = static_cast<size_t>(std::max(hook::select_range(count), 0));
  return (bits + NFDBITS - 1) / NFDBITS * sizeof(fd_mask);
}

// `call(const timespec *)` is a pselect on `sets`, which it empties when it times out.
template <class Call>
long select_for(int count, FdSets sets, const timespec *length, timespec *left, Call call) {
  const size_t size = takes_time(length) ? fd_set_size(count) : 0;
  auto *saved = static_cast<char *>(alloca(size * sets.size() + 1));
  bool first = true;
  return poll_for(length, left, [&](const timespec *timeout) {
    for (size_t i = 0; i < sets.size(); ++i) {
      if (sets[i] != nullptr && first) {
        std::memcpy(saved + i * size, sets[i], size);
      } else if (sets[i] != nullptr) {
        std::memcpy(sets[i], saved + i * size, size);
      }
    }
    first = false;
    return call(timeout);
  });
}

// The same with select's timeval, which is valid and is updated.
template <class Call> long select_for(int count, FdSets sets, timeval &length, Call call) {
  constexpr long kMicros = kSecond / kMicrosecond;
  timespec left{time::saturating_add(length.tv_sec, length.tv_usec / kMicros),
                length.tv_usec % kMicros * kMicrosecond};
  const long result = select_for(count, sets, &left, &left, call);
  length = {left.tv_sec, left.tv_nsec / kMicrosecond};
  return result;
}

// `call(const timespec *)` is a semtimedop, which has one error for a timeout and for IPC_NOWAIT.
template <class Call>
long semaphores_for(const sembuf *steps, size_t count, const timespec *length, Call call) {
  const bool may_refuse = steps == nullptr || std::any_of(steps, steps + count, [](sembuf step) {
                            return (step.sem_flg & IPC_NOWAIT) != 0;
                          });
  return may_refuse ? call(length) : wait_for(length, -EAGAIN, call);
}

inline bool takes_time(const timeval *length) {
  return length != nullptr && length->tv_sec >= 0 && length->tv_usec >= 0 &&
         (length->tv_sec != 0 || length->tv_usec != 0) && active();
}

} // namespace curfew::warp
