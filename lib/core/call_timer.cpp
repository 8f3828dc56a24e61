#include "core/call_timer.h"

namespace curfew::core {

bool CallTimer::open_timer(int signal) {
  if (signal > 0 && (!timer_ || signal != signal_)) {
    timer_ = std::move(*kernel::SignalTimer::open(signal, kernel::Purpose::kEndCall));
    signal_ = signal;
  }
  return signal > 0 && timer_;
}

int CallTimer::begin(Parker &parker, time::Deadline at, Handle scope) {
  if (running_) {
    end(parker); // a signal handler has interrupted that call, or jumped out of it
    return -EAGAIN;
  }
  const int signal = kernel::handle_spare_signal();
  if (!open_timer(signal)) {
    return -EOPNOTSUPP;
  }
  running_ = true;
  scope_ = scope;
  // Before the parker shows the timer to wakers, or this could undo their firing.
  int error = at == time::kNever || timer_.arm(time::to_timespec(at.ns)) == 0 ? 0 : -EOPNOTSUPP;
  if (error == 0 && !(unblocked_.begin(signal) && parker.begin_call(timer_.id()))) {
    error = -EAGAIN;
  }
  if (error != 0) {
    end(parker);
  }
  return error;
}

void CallTimer::end(Parker &parker) {
  if (std::exchange(running_, false)) {
    parker.end_call();
    timer_.disarm();
    unblocked_.end();
  }
}

void CallTimer::after_fork(Parker &parker, bool own_thread) {
  timer_.release();
  running_ = running_ && own_thread;
  parker.end_call();
  if (running_ && open_timer(signal_)) {
    kernel::SignalTimer::fire(timer_.id());
  }
}

} // namespace curfew::core
