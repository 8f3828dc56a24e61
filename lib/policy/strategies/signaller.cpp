#include "policy/strategies/signaller.h"

#include "core/thread.h"

namespace curfew::policy {

int Signaller::begin(int signal) {
  if (const int error = kernel::handle_signal(signal, kernel::Calls::kInterrupt)) {
    return error;
  }
  scope_ = core::current.top;
  before_ = std::exchange(scope_->interrupt, {.style = core::InterruptRequest::Style::kSignal,
                                              .signal = static_cast<uint8_t>(signal),
                                              .depth = 0});
  return core::follow_interrupt_request();
}

// Scopes that the work has left open still have the request, until they are left.
Signaller::~Signaller() {
  if (scope_ != nullptr) {
    scope_->interrupt = before_;
    core::follow_interrupt_request();
  }
}

} // namespace curfew::policy
