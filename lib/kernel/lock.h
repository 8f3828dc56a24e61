// The library's internal lock. It guards short sections that neither block nor call user code.
#pragma once

#include "kernel/futex.h"

#include <mutex>

namespace curfew::kernel {

class Lock {
public:
  // Async-signal-safe, as is unlock.
  bool try_lock() {
    uint32_t expected = kFree;
    return word_.compare_exchange_strong(expected, kHeld);
  }

  bool is_held() const { return word_.load() != kFree; }

  void lock() {
    if (try_lock()) {
      return;
    }
    while (word_.exchange(kContended) != kFree) {
      futex_wait(word_, kContended);
    }
  }

  void unlock() {
    if (word_.exchange(kFree) == kContended) {
      futex_wake(word_, 1);
    }
  }

private:
  enum : uint32_t { kFree, kHeld, kContended };
  FutexWord word_{kFree};
};

using Guard = std::lock_guard<Lock>;

// Lets the holder of a lock sleep until another holder has changed something.
class Condition {
public:
  template <class AnyLock> void wait(AnyLock &lock, const timespec *until = nullptr) {
    const uint32_t seen = changes_.load();
    ++sleepers_;
    lock.unlock();
    futex_wait(changes_, seen, until);
    lock.lock();
    --sleepers_;
  }

  void notify(int count = INT_MAX) {
    if (sleepers_ != 0) {
      changes_.fetch_add(1);
      futex_wake(changes_, count);
    }
  }

  // For a forked child, in which the sleepers don't exist.
  void forget_sleepers() { sleepers_ = 0; }

private:
  FutexWord changes_{0};
  unsigned sleepers_ = 0;
};

} // namespace curfew::kernel
