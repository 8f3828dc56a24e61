// The launcher's view of the slots.
#pragma once

#include "tree.h"

namespace curfew::warp {

struct Waiter {
  ThreadId owner() const { return {slot->process, slot->thread}; }

  Slot *slot;
  uint32_t state; // as it was when it was found
  Instant deadline;
};

class Waiters {
public:
  Waiters(Region &region, Tree &tree) : region_(region), tree_(tree) {}

  struct Summary {
    // The waiter with the earliest deadline; of equals, the one that began first.
    std::optional<Waiter> next;
    // The same among those whose real timeout was set before the last jump, and so need a kick.
    std::optional<Waiter> next_outdated;
    bool any_roused = false; // one that was roused has yet to leave its wait
  };
  Summary summary() const;
  bool has_any() const;
  // Of a waiter whose thread has gone, it frees the slot and returns false.
  bool is_alive(const Waiter &waiter);

  // Wakes a waiter that is known to be asleep.
  void rouse(const Waiter &waiter) { kick(waiter, Phase::kRoused); }
  void pass_over_the_roused();
  // Kicks the outdated waiters that are due, in order, each when the one before has had its turn.
  // Returns when to call it again.
  Instant kick_outdated();
  void kick_all_outdated();
  void kick_those_on_wall_clock();
  void evict_the_dead();

private:
  struct Turn {
    ThreadId thread;
    Instant deadline;
    int64_t runtime; // the thread's when it was kicked
  };

  void kick(const Waiter &waiter, Phase outcome);
  ThreadStatus status_of_owner(const Waiter &waiter);
  bool is_having_its_turn() const;

  Region &region_;
  Tree &tree_;
  std::optional<Turn> turn_;
  std::optional<Waiter> checked_; // the last that is_alive was asked about
  ThreadStatus checked_status_;
};

} // namespace curfew::warp
