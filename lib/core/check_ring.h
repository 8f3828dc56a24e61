// The ring whose timeout lets a thread's checks pass without reading the clock.
//
// The timeout is left armed between scopes and moved only to an earlier time. Only the owning
// thread uses it.
#pragma once

#include "kernel/backend.h"
#include "kernel/ring.h"
#include "time/deadline.h"

namespace curfew::core {

class CheckRing {
public:
  // The ring, set up on first use; null if the thread can't have one, and error() says why.
  kernel::Ring *open() {
    // A ring that another thread's end has made room for is worth asking for again.
    if (!ring_ && (error_ == 0 || error_ == kernel::kRingCapReached) &&
        kernel::backend_choice() != kernel::BackendChoice::kTimerfd) {
      auto opened = kernel::Ring::open();
      error_ = opened.error();
      ring_ = std::move(*opened);
    }
    return get();
  }

  // The ring, if the thread has a working one already.
  kernel::Ring *get() { return error() == 0 ? ring_.get() : nullptr; }
  int error() const { return ring_ ? ring_->error() : error_; }

  // When the timeout goes off, or never if there is none to come.
  time::Deadline due() { return get() != nullptr && ring_->timeout_armed() ? due_ : time::kNever; }

  // There must be a ring.
  void arm(time::Deadline at, time::Deadline now) {
    if (due() > at) {
      due_ = at;
      ring_->set_timeout(time::to_timespec(at.since(now)));
    }
  }

private:
  kernel::Box<kernel::Ring> ring_;
  int error_ = 0;
  time::Deadline due_{};
};

} // namespace curfew::core
