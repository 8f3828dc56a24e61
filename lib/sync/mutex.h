// A mutex that running threads may take ahead of sleeping ones, which is what makes it fast; but
// once a millisecond it is handed straight to the first in line, so that nobody starves.
#pragma once

#include "sync/queue.h"

namespace curfew::sync {

class Mutex {
public:
  int lock() {
    if (const int error = may_begin()) [[unlikely]] {
      return error;
    }
    return take_if_free() ? 0 : lock_slowly({.call = "mutex_lock"});
  }

  // For a condition variable, which must return with the mutex whatever has happened.
  void lock_regardless() {
    while (!take_if_free() && lock_slowly({.unstoppable = true}) != 0) {
    }
  }

  int try_lock();

  int unlock() {
    uintptr_t mine = me();
    return mine != 0 && word_.compare_exchange_strong(mine, 0) ? 0 : unlock_slowly();
  }

  bool held_here() const { return me() != 0 && (word_.load() & ~kWanted) == me(); }
  bool in_use();

private:
  // Set while the mutex is held, if unlocking must look at the line. It is clear while a woken
  // waiter is on its way, and that waiter sets it again.
  static constexpr uintptr_t kWanted = 1;

  static uintptr_t me() {
    const Stack *stack = core::current.stack;
    return stack != nullptr ? stack->identity : 0;
  }

  bool take_if_free() {
    uintptr_t free = 0;
    return word_.compare_exchange_strong(free, me());
  }

  bool take_or_mark();
  int lock_slowly(const core::Wait &how);
  int unlock_slowly();

  kernel::Atomic<uintptr_t> word_{0}; // the identity of the holder's stack, and kWanted
  kernel::Lock lock_;
  Line line_;
  int64_t next_handover_ = 0;
};

} // namespace curfew::sync
