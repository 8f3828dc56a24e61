#include "sync/semaphore.h"

namespace curfew::sync {

bool Semaphore::take(int64_t permits) {
  const bool available = line_.empty() && permits <= free_;
  free_ -= available ? permits : 0;
  return available;
}

void Semaphore::serve(Section &section) {
  for (Waiter *next = line_.front(); next != nullptr && next->amount <= free_;
       next = line_.front()) {
    free_ -= section.resolve(line_, *next) ? next->amount : 0;
  }
}

int Semaphore::acquire(int64_t permits, const char *call) {
  if (const int error = may_begin()) {
    return error;
  }
  Section section(lock_);
  if (take(permits)) {
    return 0;
  }
  Waiter waiter;
  waiter.amount = permits;
  const int result = section.wait(line_, waiter, {.call = call});
  // One that gives up may have been holding back smaller requests.
  serve(section);
  return result;
}

int Semaphore::try_acquire(int64_t permits) {
  const Section section(lock_);
  return take(permits) ? 0 : -EAGAIN;
}

int Semaphore::release(int64_t permits) {
  Section section(lock_);
  if (permits > INT64_MAX - free_) {
    return -EOVERFLOW;
  }
  free_ += permits;
  serve(section);
  return 0;
}

bool Semaphore::in_use() {
  const Section section(lock_);
  return line_.in_use();
}

int RwLock::unlock(int64_t role) {
  Section section(lock_);
  const bool has_writer = free_ == 0;
  if (free_ == kWriter || has_writer != (role == kWriter)) {
    return -EPERM;
  }
  free_ += role;
  serve(section);
  return 0;
}

bool RwLock::in_use() {
  const Section section(lock_);
  return free_ != kWriter || line_.in_use();
}

} // namespace curfew::sync
