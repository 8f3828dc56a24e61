#include "core/call_timer.h"

#include "core/stack.h"
#include "core/verdict.h"
#include "kernel/backoff.h"

namespace curfew::core {

bool CallTimer::open_timer(int signal) {
  if (signal > 0 && (!timer_ || signal != signal_)) {
    const pid_t self = kernel::sys_int(SYS_gettid);
    timer_ = std::move(*kernel::SignalTimer::open(signal, kernel::Purpose::kEndCall, self));
    signal_ = signal;
  }
  return signal > 0 && timer_;
}

int CallTimer::begin(Stack &stack, Handle scope, Deadline limit) {
  end(); // a signal handler may have interrupted a call, or jumped out of one
  const int signal = kernel::handle_spare_signal(kernel::Calls::kInterrupt);
  if (!open_timer(signal)) {
    return -EOPNOTSUPP;
  }
  if (!unblocked_.begin(signal)) {
    unblocked_.end();
    return -EAGAIN;
  }
  stack_ = &stack;
  scope_.store(scope.value());
  limit_.store(limit);
  armed_.store(timer_.id() + 1);
  stack.call_timer.store(this);
  poke();
  return 0;
}

// Under a frozen clock, a call gets only a moment.
Deadline CallTimer::due() const {
  const Deadline limit = limit_.load();
  if (time::is_frozen()) {
    return limit.since(time::real_now()) > kMoment ? time::kLongAgo : limit;
  }
  auto scopes = effective_deadline(Handle::from(scope_.load()));
  return scopes ? std::min(*scopes, limit) : limit;
}

// Of two that race, the one that sets the timer last has looked last.
void CallTimer::poke() {
  pokers_.fetch_add(1);
  const int armed = armed_.load();
  for (Deadline at = due(); armed != 0;) {
    kernel::SignalTimer::set(armed - 1, time::to_timespec(at.ns), true);
    const Deadline again = due();
    if (again == at || (again > at && at <= time::real_now())) {
      break;
    }
    at = again;
  }
  pokers_.fetch_sub(1);
}

void CallTimer::end() {
  if (armed_.exchange(0) == 0) {
    return;
  }
  stack_->call_timer.store(nullptr);
  for (kernel::Backoff backoff; pokers_.load() != 0;) {
    backoff.pause();
  }
  timer_.disarm();
  unblocked_.end();
}

void CallTimer::after_fork(bool own_thread) {
  timer_.release();
  pokers_.store(0);
  const bool goes_on = is_running() && own_thread && open_timer(signal_);
  armed_.store(goes_on ? timer_.id() + 1 : 0);
  poke();
}

} // namespace curfew::core
