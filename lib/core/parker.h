// How one thread sleeps and any other thread, or a signal handler, wakes it.
//
// The sleeper calls reset(), looks at what it is waiting for, and then sleeps. A wake() at any
// point after the reset() prevents or ends that sleep. Parkers are never freed, and a needless
// wake is harmless, so a waker may use a stale pointer.
#pragma once

#include "kernel/fd.h"
#include "kernel/futex.h"
#include "time/deadline.h"

namespace curfew::core {

class Parker {
public:
  // Any thread. Async-signal-safe, apart from errno.
  void wake();

  // Any thread may ask.
  bool is_woken() const { return state_.load() == kWoken; }
  bool is_asleep() const {
    const uint32_t state = state_.load();
    return state == kOnFutex || state == kPolling;
  }

  // The rest is for the owning thread, which also resets it after each sleep.
  void reset() { state_.store(kRunning); }
  void sleep_on_futex(time::Deadline until);

  // The eventfd that wake() rings during a poll, made on first use; or -errno.
  int bell();
  // Says that the thread is about to poll the bell. False if it has been woken already.
  bool begin_poll() { return begin(kPolling); }
  void end_poll(bool bell_rang);
  // Empties the bell if the last poll saw it ring. This is put off so as not to delay the wake-up.
  void silence_bell();
  // For a bell that the host has closed.
  void forget_bell() { bell_.store(0); }

  // For a fiber's parker: says that it is about to be suspended, after which wake() calls the
  // resumer, which must be async-signal-safe. False if it has been woken already.
  bool begin_yield() { return begin(kYielded); }
  void set_resumer(void (*resumer)(Parker &)) { resumer_.store(resumer); }

  // For the end of the thread, and for a forked child, in which no ringer is left to wait for.
  void close_bell(bool forked);

private:
  enum : uint32_t { kRunning, kOnFutex, kPolling, kYielded, kWoken };

  bool begin(uint32_t sleep) {
    uint32_t expected = kRunning;
    return state_.compare_exchange_strong(expected, sleep);
  }

  kernel::FutexWord state_;
  kernel::Atomic<uint32_t> ringers_; // threads that may be about to write to the bell
  kernel::Atomic<int> bell_;         // 0 for none, since internal fds are above 2
  bool bell_rang_;
  kernel::Atomic<void (*)(Parker &)> resumer_;
};

} // namespace curfew::core
