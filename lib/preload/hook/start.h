// Starting a shim on first use, since another library's constructor may call a hook before the
// shim's own constructor has run.
#pragma once

#include "kernel/atomic.h"

namespace curfew::hook {

class Start {
public:
  constexpr explicit Start(void (*set_up)()) : set_up_(set_up) {}

  // Runs the set-up once, and returns whether it has finished. On false, the hook should go
  // straight to the next definition: it was called by the set-up itself, by a signal handler that
  // interrupted it, or before libc had an environment. It preserves errno.
  bool operator()() {
    // Acquire: pairs with the store that ends run().
    return state_.load(kernel::acquire) == kDone || run();
  }

private:
  enum : int { kNotYet = 0, kDone = -1 }; // otherwise, the process that is running the set-up

  [[gnu::cold]] bool run();

  void (*set_up_)();
  kernel::Atomic<int> state_{kNotYet};
};

} // namespace curfew::hook
