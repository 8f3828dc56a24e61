#include "core/alarm.h"

#include "kernel/timerfd.h"

namespace curfew::core {

bool Alarm::arm(Parker &parker, time::Deadline at, time::Deadline now) {
  if (armed_ && due_ <= at && due_ > now) {
    return true;
  }
  if (!timer_) {
    timer_ = std::move(*kernel::open_timerfd());
  }
  due_ = at;
  const int error = timer_ ? kernel::arm_timerfd(timer_.get(), time::to_timespec(at.ns)) : -EMFILE;
  armed_ = error == 0;
  if (error == -EBADF || error == -EINVAL) {
    forget_fds(parker);
  }
  return armed_;
}

void Alarm::forget_fds(Parker &parker) {
  parker.forget_bell();
  timer_.release();
  armed_ = false;
}

} // namespace curfew::core
