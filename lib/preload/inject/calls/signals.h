// Knowing when the program's signal handlers run, by standing in front of each.
//
// Two things need it. A blocking read that the shim has turned into a poll must restart after a
// handler with SA_RESTART and fail with EINTR after any other. And a hook called from a handler
// must keep out of libcurfew, which isn't async-signal-safe.
#pragma once

#include <csignal>
#include <cstdint>
#include <optional>

namespace curfew::preload {

// For the length of one call that sets a handler: swaps the program's for the stand-in, and back.
class HandlerSwap {
public:
  explicit HandlerSwap(int number);

  void wrap(struct sigaction &action) const;
  void unwrap(struct sigaction &action) const;

private:
  int number_;
  sighandler_t plain_ = nullptr;
  void (*detailed_)(int, siginfo_t *, void *) = nullptr;
};

bool in_signal_handler();

// The handlers that have run on this thread since it was made.
class SignalWatch {
public:
  SignalWatch();

  bool saw_any() const;
  // Whether the kernel would have restarted a blocking call after them.
  bool would_restart() const;

private:
  uint32_t start_;
};

// Keeps signals back from a look at a SignalWatch until the next sleep has begun. A handler that
// ran between the two would interrupt nothing.
class HeldSignals {
public:
  explicit HeldSignals(bool holds);
  ~HeldSignals();
  HeldSignals(const HeldSignals &) = delete;
  HeldSignals &operator=(const HeldSignals &) = delete;

  // For the sleep. `own` is the mask that the program gave, or null.
  const sigset_t *mask(const sigset_t *own) const {
    return own == nullptr && before_ ? &*before_ : own;
  }

private:
  std::optional<sigset_t> before_;
};

} // namespace curfew::preload
