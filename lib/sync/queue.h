// The line of waiters in front of a lock, counter or channel.
//
// A waiter's record is on its own stack. It is in the line only under the object's lock, and the
// waiter always takes that lock on its way out: so a waker that holds it may use the record freely.
#pragma once

#include "kernel/list.h"
#include "kernel/lock.h"
#include "sync/suspension.h"

namespace curfew::sync {

struct Waiter {
  Suspension *suspension = nullptr; // shared by the cases of a select
  uint32_t value = 1;               // what resolving tells it
  bool in_line = false;
  int64_t amount = 0;      // permits
  void *message = nullptr; // to or from a channel
  int result = 0;
  kernel::ListHook<Waiter> hook;
};

class Line {
public:
  bool empty() const { return waiters_.empty(); }
  Waiter *front() const { return waiters_.front(); }

  void join(Waiter &waiter, bool at_front = false) {
    waiter.in_line = true;
    ++inside_;
    at_front ? waiters_.push_front(waiter) : waiters_.push_back(waiter);
  }

  // For a waker.
  void remove(Waiter &waiter) {
    waiter.in_line = false;
    waiters_.remove(waiter);
  }

  // For the waiter, once for each join.
  void leave(Waiter &waiter) {
    --inside_;
    if (waiter.in_line) {
      remove(waiter);
    }
  }

  // Whether anyone is still to touch the object, even if already woken.
  bool in_use() const { return inside_ != 0; }

private:
  kernel::List<Waiter, &Waiter::hook> waiters_;
  unsigned inside_ = 0;
};

// Holds an object's lock. Those that it resolves are woken once the lock is free for them.
class Section {
public:
  explicit Section(kernel::Lock &lock) : lock_(lock) { lock_.lock(); }
  ~Section() { unlock(); }
  Section(const Section &) = delete;
  Section &operator=(const Section &) = delete;

  // Takes a waiter out of the line. Returns false if it had given up, or was served elsewhere.
  bool resolve(Line &line, Waiter &waiter) {
    line.remove(waiter);
    if (!waiter.suspension->resolve(0, waiter.value)) {
      return false;
    }
    if (count_ == std::size(to_wake_)) {
      wake_all();
    }
    to_wake_[count_++] = waiter.suspension->waiter();
    return true;
  }

  // The first waiter that still wants it, now resolved; or null.
  Waiter *resolve_first(Line &line) {
    while (Waiter *waiter = line.front()) {
      if (resolve(line, *waiter)) {
        return waiter;
      }
    }
    return nullptr;
  }

  // Waits in line with the lock let go. Returns 0 if resolved, and otherwise why not.
  int wait(Line &line, Waiter &waiter, const core::Wait &how, bool at_front = false) {
    return wait(line, waiter, how, at_front, [] {});
  }

  // `meanwhile` runs between joining the line and sleeping, without the lock.
  template <class Meanwhile>
  int wait(Line &line, Waiter &waiter, const core::Wait &how, bool at_front, Meanwhile meanwhile) {
    Suspension suspension;
    suspension.begin(0, core::current.stack);
    waiter.suspension = &suspension;
    line.join(waiter, at_front);
    unlock();
    meanwhile();
    const int result = suspension.sleep(how);
    lock_.lock();
    line.leave(waiter);
    waiter.suspension = nullptr;
    return suspension.end(0) > 0 ? 0 : result;
  }

private:
  void unlock() {
    lock_.unlock();
    wake_all();
  }

  void wake_all() {
    for (Stack *stack : std::span(to_wake_, std::exchange(count_, 0))) {
      stack->wake();
    }
  }

  kernel::Lock &lock_;
  size_t count_ = 0;
  Stack *to_wake_[8];
};

// What every call that can wait begins with. Returns 0, or why it must fail.
inline int may_begin() {
  auto stack = this_stack();
  return stack ? curfew_check() : stack.error();
}

} // namespace curfew::sync
