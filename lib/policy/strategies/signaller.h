// Signals the calling thread from when its scope stops, until told to end.
//
// One signal could arrive just before a system call begins, and be missed. So a kernel timer
// repeats it, whatever the library's thread or a virtual clock is doing.
#pragma once

#include <csignal>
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
  int timer_ = -1;
  curfew_observer observer_ = 0;
  sigset_t mask_{};
};

inline constexpr const char *kCannotSignal =
    "the signal's timer can't be set up: see RLIMIT_SIGPENDING and curfew_observe";

// Called by the handler with its third argument. It jumps if the unsafe strategy is due.
void jump_if_due(const ucontext_t &interrupted);

// For the calling thread. Returns the mask as it was.
sigset_t unblock_signal(int signal);

} // namespace curfew::policy
