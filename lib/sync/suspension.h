// One wait, which exactly one party ends: a waker, or the waiter by giving up.
// Everything else in this folder is built on it.
#pragma once

#include "core/wait.h"

namespace curfew::sync {

using core::Stack;

class Suspension {
public:
  // What a waker tells the waiter is any value from 1 to kLargestValue.
  static constexpr uint32_t kLargestValue = core::Handle::kOneGeneration - 3;

  // `generation` is placed as in a handle. A wait that only its own list can reach may use 0.
  void begin(uint64_t generation, Stack *waiter) {
    waiter_.store(waiter, kernel::relaxed);               // published by the store below
    state_.store(generation | kPending, kernel::release); // partner: resolve
  }

  uint64_t generation() const { return state_.load() & core::Handle::kGenerationMask; }
  bool is_open(uint64_t generation) const {
    const uint64_t state = state_.load();
    return (state & core::Handle::kGenerationMask) == generation && (state & kValueMask) != kOver;
  }
  bool is_pending() const { return (state_.load() & kValueMask) == kPending; }

  // Returns whether this call ended the wait. The caller then wakes waiter().
  bool resolve(uint64_t generation, uint32_t value) {
    uint64_t pending = generation | kPending;
    return state_.compare_exchange_strong(pending, generation | value);
  }

  Stack *waiter() const { return waiter_.load(); }
  void set_waiter(Stack *waiter) { waiter_.store(waiter); }

  // Sleeps until resolved, or as `how` says. The wait is still open afterwards.
  int sleep(core::Wait how) const {
    const auto resolved = [&] { return !is_pending(); };
    how.done = core::Until(resolved);
    return core::wait(how);
  }

  // Ends the wait. Returns the waker's value, 0 if none came in time, or -1 if it had ended.
  int end(uint64_t generation) {
    for (uint64_t state = state_.load();
         (state & ~kValueMask) == generation && state != generation;) {
      if (state_.compare_exchange_weak(state, generation | kOver)) {
        return (state & kValueMask) == kPending ? 0 : static_cast<int>(state & kValueMask);
      }
    }
    return -1;
  }

private:
  static constexpr uint64_t kValueMask = core::Handle::kOneGeneration - 1;
  static constexpr uint64_t kOver = 0;
  static constexpr uint64_t kPending = kValueMask;

  kernel::Atomic<uint64_t> state_{kOver};
  kernel::Atomic<Stack *> waiter_{nullptr};
};

// The calling thread's or fiber's stack, through which it is woken.
inline kernel::Result<Stack *> this_stack() {
  if (core::current.stack == nullptr) [[unlikely]] {
    if (auto thread = core::attach_thread(); !thread) {
      return kernel::Error{thread.error()};
    }
  }
  return core::current.stack;
}

} // namespace curfew::sync
