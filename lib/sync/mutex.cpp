#include "sync/mutex.h"

namespace curfew::sync {

int Mutex::try_lock() {
  if (auto stack = this_stack(); !stack) {
    return stack.error();
  }
  return take_if_free() ? 0 : -EAGAIN;
}

// Takes the mutex if it is free, and otherwise sees to it that its holder looks at the line.
bool Mutex::take_or_mark() {
  uintptr_t word = word_.load();
  while (!word_.compare_exchange_weak(word, word != 0 ? word | kWanted
                                                      : me() | (line_.empty() ? 0 : kWanted))) {
  }
  return word == 0;
}

int Mutex::lock_slowly(const core::Wait &how) {
  if (held_here()) {
    return -EDEADLK;
  }
  Section section(lock_);
  for (bool first = true; !take_or_mark(); first = false) {
    // A waiter that was woken but beaten to it keeps its place.
    Waiter waiter;
    if (const int error = section.wait(line_, waiter, how, !first)) {
      return error;
    }
    if (held_here()) {
      break;
    }
  }
  return 0;
}

int Mutex::unlock_slowly() {
  if (!held_here()) {
    return -EPERM;
  }
  Section section(lock_);
  const Waiter *next = section.resolve_first(line_);
  const int64_t now = next != nullptr ? time::real_now().ns : 0;
  if (next == nullptr || now < next_handover_) {
    word_.store(0);
    return 0;
  }
  next_handover_ = now + time::kMillisecond;
  word_.store(next->suspension->waiter()->identity | kWanted);
  return 0;
}

bool Mutex::in_use() {
  const Section section(lock_);
  return word_.load() != 0 || line_.in_use();
}

} // namespace curfew::sync
