#include "policy/strategies/signaller.h"

#include <cerrno>
#include <curfew/scope.h>
#include <pthread.h>

namespace curfew::policy {
namespace {

[[gnu::constructor]] void react_to_signals() {
  kernel::purpose_of(kernel::Purpose::kStrategy).react = jump_if_due;
}

void start_signalling(void *timer, int /*reason*/) {
  kernel::SignalTimer::fire(static_cast<const kernel::SignalTimer *>(timer)->id());
}

} // namespace

int Signaller::begin(int signal) {
  if (const int error = kernel::handle_signal(signal)) {
    return error;
  }
  auto timer = kernel::SignalTimer::open(signal, kernel::Purpose::kStrategy);
  if (!timer) {
    return timer.error();
  }
  timer_ = std::move(*timer);
  pthread_sigmask(SIG_BLOCK, nullptr, &mask_);
  if (!unblocked_.begin(signal)) {
    return -EBUSY;
  }
  observer_ = curfew_observe(curfew_current(), start_signalling, &timer_);
  return observer_ < 0 ? static_cast<int>(observer_) : 0;
}

Signaller::~Signaller() {
  if (timer_) {
    curfew_unobserve(observer_);
    timer_ = {};
    unblocked_.end();
    pthread_sigmask(SIG_SETMASK, &mask_, nullptr); // a jump may have left it otherwise
  }
}

} // namespace curfew::policy
