// A count of unfinished work, and those who wait for it to reach zero.
#pragma once

#include "sync/queue.h"

namespace curfew::sync {

class WaitGroup {
public:
  int add(int64_t change) {
    Section section(lock_);
    int64_t sum = 0;
    if (__builtin_add_overflow(count_, change, &sum)) {
      return -EOVERFLOW;
    }
    if (sum < 0) {
      return -ERANGE;
    }
    count_ = sum;
    while (count_ == 0 && section.resolve_first(line_) != nullptr) {
    }
    return 0;
  }

  int wait() {
    if (const int error = may_begin()) {
      return error;
    }
    Section section(lock_);
    Waiter waiter;
    return count_ == 0 ? 0 : section.wait(line_, waiter, {.call = "wait_group_wait"});
  }

  int try_wait() {
    const Section section(lock_);
    return count_ == 0 ? 0 : -EAGAIN;
  }

  bool in_use() {
    const Section section(lock_);
    return count_ != 0 || line_.in_use();
  }

private:
  kernel::Lock lock_;
  Line line_;
  int64_t count_ = 0;
};

} // namespace curfew::sync
