// The launcher's view of the slots.
#pragma once

#include "preload/warp/region.h"

#include <optional>

namespace curfew::warp {

struct Waiter {
  Slot *slot;
  uint32_t state; // as it was when it was found
  Instant deadline;
};

class Waiters {
public:
  explicit Waiters(Region &region) : region_(region) {}

  bool any() const;
  // The living waiter with the earliest deadline; of equals, the one that began first.
  std::optional<Waiter> next();
  // Wakes a waiter that is known to be asleep.
  static void rouse(const Waiter &waiter);
  // Whether one that was roused has yet to leave its wait.
  bool any_roused() const;
  void pass_over_the_roused();
  // Kicks those that are due by `until`, and whose real timeout was set before the last jump.
  // Returns the next deadline of that kind.
  Instant kick_outdated(Instant until);
  void evict_the_dead();

private:
  Region &region_;
};

} // namespace curfew::warp
