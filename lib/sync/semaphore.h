// Permits, given out strictly in order of arrival. A reader-writer lock is a semaphore of which a
// reader takes one permit and a writer takes all.
#pragma once

#include "sync/queue.h"

namespace curfew::sync {

class Semaphore {
public:
  explicit Semaphore(int64_t permits) : free_(permits) {}

  int acquire(int64_t permits, const char *call);
  int try_acquire(int64_t permits);
  int release(int64_t permits);
  bool in_use();

protected:
  bool take(int64_t permits);
  void serve(Section &section);

  kernel::Lock lock_;
  Line line_;
  int64_t free_;
};

class RwLock : Semaphore {
public:
  static constexpr int64_t kReader = 1;
  static constexpr int64_t kWriter = INT64_MAX;

  RwLock() : Semaphore(kWriter) {}

  using Semaphore::acquire;
  using Semaphore::try_acquire;
  int unlock(int64_t role);
  bool in_use();
};

} // namespace curfew::sync
