// Signals the calling thread from when its scope stops, until told to end.
#pragma once

#include "kernel/signal_timer.h"

#include <curfew/token.h>

namespace curfew::policy {

class Signaller {
public:
  Signaller() = default;
  Signaller(const Signaller &) = delete;
  Signaller &operator=(const Signaller &) = delete;
  // No signal is pending afterwards, and the thread's mask is as it was.
  ~Signaller();

  // Returns 0 or -errno.
  int begin(int signal);

private:
  kernel::SignalTimer timer_;
  curfew_observer observer_ = 0;
  kernel::UnblockedSignal unblocked_;
  sigset_t mask_{};
};

inline constexpr const char *kCannotSignal =
    "the signal's timer can't be set up: see RLIMIT_SIGPENDING and curfew_observe";

// Called by the handler with its third argument. It jumps if the unsafe strategy is due.
void jump_if_due(ucontext_t &interrupted);

} // namespace curfew::policy
