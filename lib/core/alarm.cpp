#include "core/alarm.h"

#include "kernel/backend.h"
#include "kernel/timerfd.h"

namespace curfew::core {

kernel::Ring *Alarm::open_ring(Parker &parker) {
  if (ring_ || ring_error_ != 0 || kernel::backend_choice() == kernel::BackendChoice::kTimerfd) {
    return ring();
  }
  const int bell = parker.bell();
  auto opened = bell < 0 ? kernel::Error{bell} : kernel::Ring::open(bell);
  ring_error_ = opened.error();
  ring_ = std::move(*opened);
  return ring();
}

time::Deadline Alarm::ring_due() {
  return ring() != nullptr && ring_->timeout_armed() ? ring_due_ : time::kNever;
}

Alarm::Armed Alarm::arm(Parker &parker, time::Deadline at, time::Deadline now) {
  if (ring() != nullptr) {
    if (ring_due() <= at) {
      return Armed::kAlready;
    }
    ring_due_ = at;
    if (ring_->set_timeout(time::to_timespec(at.since(now)))) {
      return Armed::kJustNow;
    }
  }
  // These say that the number is closed, or no longer a ring's.
  if (ring_ && ring_error_ == 0 && (ring_error() == -EBADF || ring_error() == -EOPNOTSUPP)) {
    forget_fds(parker);
  }
  if (timer_armed_ && timer_due_ <= at && timer_due_ > now) {
    return Armed::kAlready;
  }
  if (!timer_) {
    timer_ = std::move(*kernel::open_timerfd());
  }
  timer_due_ = at;
  const int error = timer_ ? kernel::arm_timerfd(timer_.get(), time::to_timespec(at.ns)) : -EMFILE;
  timer_armed_ = error == 0;
  if (error == -EBADF || error == -EINVAL) {
    forget_fds(parker);
  }
  return timer_armed_ ? Armed::kJustNow : Armed::kFailed;
}

void Alarm::forget_fds(Parker &parker) {
  parker.forget_bell();
  timer_.release();
  timer_armed_ = false;
  if (ring_) {
    ring_->forget_fd();
    ring_error_ = -EBADF;
  }
}

} // namespace curfew::core
