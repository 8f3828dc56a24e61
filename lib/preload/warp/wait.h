// The shim's one way of waiting until a virtual deadline. It neither locks nor allocates.
#pragma once

#include "preload/hook/reentry.h"
#include "preload/warp/note_writer.h"

#include <pthread.h>

namespace curfew::warp {

// The virtual time, at the price of a plain clock reading. Not for the timer thread.
Instant now();
// Reads one of the real clocks, at the same price.
timespec real_reading(clockid_t clock);

inline Instant after(Duration length) { return later(now(), length); }
inline Duration left_until(Instant deadline) { return std::max<Duration>(deadline - now(), 0); }

// One attempt at a wait. Call one of the functions that give a real timeout, make the blocking call
// with it, and then call end(). It survives a longjmp out of the call, and thread cancellation.
class Wait {
public:
  explicit Wait(Deadline deadline);
  ~Wait();
  Wait(const Wait &) = delete;
  Wait &operator=(const Wait &) = delete;

  // Pass these on as they are, not copied: a kick changes what they point to.
  const timespec *relative();
  const timespec *absolute(clockid_t clock);
  int milliseconds();
  // For a call that takes its timeout from elsewhere, and so may always need a kick.
  void without_timeout();

  bool is_due() const { return now() >= deadline_.instant(region().clock); }
  // Call this after a timeout. A waiter whose real timeout was right would otherwise overtake an
  // earlier one that needs a kick.
  void await_turn();

  // Returns whether the launcher kicked the call.
  bool end();

private:
  const timespec *begin(timespec timeout, Setting setting);
  bool has_slot() const { return slot_ != nullptr && forks_ == tree.forks; }
  static void leave(void *self);

  Deadline deadline_;
  Setting setting_;
  uint32_t steps_;
  Instant instant_; // of the deadline, after that many steps of the wall clock
  Duration length_ = 0;
  timespec own_timeout_{};
  Slot *slot_ = nullptr;
  uint32_t forks_ = tree.forks;
  Wait *outer_;               // the wait that a signal handler interrupted to make this one
  bool outer_paused_ = false; // its kick would land in this one
  _pthread_cleanup_buffer cleanup_{};
};

// libc's convention of -1 and errno, to and from the kernel's of -errno.
inline long from_libc(long result) { return result == -1 ? -errno : result; }

template <class Result = int> Result to_libc(long result) {
  if (result < 0) {
    errno = static_cast<int>(-result);
    return -1;
  }
  return static_cast<Result>(result);
}

// Repeats `call(Wait &)` until it has a result of its own or the deadline has come. `expired` is
// what it returns on a timeout. Both use the kernel's convention, and errno is preserved.
template <class Call> long wait_until(Deadline deadline, long expired, Call call) {
  const hook::KeepErrno keep;
  for (;;) {
    Wait wait(deadline);
    const long result = call(wait);
    if (result == expired) {
      wait.await_turn();
    }
    const bool kicked = wait.end();
    if (result == expired ? wait.is_due() : result != -EINTR || !kicked) {
      return result;
    }
  }
}

// Whether a wait for this long, or until this time, is the shim's to handle. Other arguments go
// to the next definition as they are, which has the right error for them.
inline bool is_virtual(const timespec *length) { return is_valid(length) && active(); }

inline bool is_virtual(clockid_t clock, const timespec *until) {
  return is_valid(until) && Clock::covers(clock) && active();
}

// Each wraps `call(const timespec *)`, which returns -errno.
template <class Call> long wait_for(const timespec *length, long expired, Call call) {
  if (!is_virtual(length)) {
    return call(length);
  }
  return wait_until(after(to_duration(*length)), expired,
                    [&](Wait &wait) { return call(wait.relative()); });
}

template <class Call>
long wait_on_clock(clockid_t clock, const timespec *until, long expired, Call call) {
  if (!is_virtual(clock, until)) {
    return call(until);
  }
  return wait_until({clock, *until}, expired,
                    [&](Wait &wait) { return call(wait.absolute(clock)); });
}

} // namespace curfew::warp
