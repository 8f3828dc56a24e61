// What the virtual clock's controller is told about threads. It belongs to a higher layer.
#pragma once

#include "core/parker.h"

#include <poll.h>
#include <span>

namespace curfew::core {

// One wait under a frozen clock, across all its sleeps.
struct Sleep {
  Parker *parker;
  std::span<const pollfd> fds;
  bool housekeeping;
  const char *name;
  time::Deadline wake_at{};
  uint64_t order = 0; // the controller's
};

struct ClockHooks {
  // Around each sleep. Time may move only in between. unblock returns whether a thaw has released
  // the wait.
  int (*block)(Sleep &); // 0, or why the thread can't sleep
  bool (*unblock)();
  // A worker counts as running from before it exists.
  uint64_t (*expect_worker)();
  void (*worker_came)(uint64_t ticket, bool started);
  // Something has changed that the controller may be waiting for. Any lock may be held.
  void (*changed)();
};

// Set before time is first frozen, and never cleared.
inline constinit kernel::Atomic<const ClockHooks *> clock_hooks{nullptr};

} // namespace curfew::core
