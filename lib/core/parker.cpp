#include "core/parker.h"

#include "kernel/backoff.h"
#include "kernel/eventfd.h"

namespace curfew::core {

void Parker::wake() {
  const uint32_t was = state_.exchange(kWoken);
  if (was == kOnFutex) {
    kernel::futex_wake(state_);
  } else if (was == kPolling) {
    ringers_.fetch_add(1);
    if (const int fd = bell_.load()) {
      kernel::ring_eventfd(fd);
    }
    ringers_.fetch_sub(1);
  } else if (was == kYielded) {
    resumer_.load()(*this);
  }
}

void Parker::sleep_on_futex(time::Deadline until) {
  if (begin(kOnFutex)) {
    const timespec at = time::to_timespec(until.ns);
    kernel::futex_wait(state_, kOnFutex, until == time::kNever ? nullptr : &at);
  }
}

int Parker::bell() {
  if (bell_.load() == 0) {
    auto fd = kernel::open_eventfd();
    if (!fd) {
      return fd.error();
    }
    bell_.store(fd->release());
  }
  return bell_.load();
}

void Parker::end_poll(bool bell_rang) { bell_rang_ = bell_rang; }

void Parker::silence_bell() {
  if (std::exchange(bell_rang_, false) && bell_.load() != 0) {
    kernel::drain_eventfd(bell_.load());
  }
}

void Parker::close_bell(bool forked) {
  reset();
  bell_rang_ = false;
  const int fd = bell_.exchange(0);
  const kernel::UniqueFd closer(fd == 0 ? -1 : fd);
  if (forked) {
    ringers_.store(0);
  }
  // A late ring must not land in whatever reuses the number.
  for (kernel::Backoff backoff; ringers_.load() != 0;) {
    backoff.pause();
  }
}

} // namespace curfew::core
