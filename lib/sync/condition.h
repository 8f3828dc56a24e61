// A condition variable whose signals go only to waiters that will report them.
#pragma once

#include "sync/mutex.h"

namespace curfew::sync {

class Condition {
public:
  int wait(Mutex &mutex) {
    if (!mutex.held_here()) {
      return -EPERM;
    }
    if (const int error = core::must_not_wait() ? -EDEADLK : may_begin()) {
      return error;
    }
    int result = 0;
    {
      Section section(lock_);
      Waiter waiter;
      result = section.wait(line_, waiter, {.call = "cond_wait"}, false, [&] { mutex.unlock(); });
    }
    mutex.lock_regardless();
    return result;
  }

  // Returns how many it woke.
  int wake(int most) {
    Section section(lock_);
    int woken = 0;
    while (woken < most && section.resolve_first(line_) != nullptr) {
      ++woken;
    }
    return woken;
  }

  bool in_use() {
    const Section section(lock_);
    return line_.in_use();
  }

private:
  kernel::Lock lock_;
  Line line_;
};

} // namespace curfew::sync
