#include "waiters.h"

#include "preload/launch/messages.h"
#include "tree.h"

#include <utility>

namespace curfew::warp {
namespace {

bool has_deadline(const Slot &slot, uint32_t state) {
  const Phase phase = phase_of(state);
  return (phase == Phase::kWaiting || phase == Phase::kKicked) && slot.deadline != kNever;
}

ThreadId owner_of(const Slot &slot) { return {slot.process, slot.thread}; }

// The signal would kill a process that has no handler, and a dead waiter's ids may have been
// reused.
void kick(Slot &slot, uint32_t state, Phase outcome) {
  const ThreadStatus owner = slot.uses_bell ? ThreadStatus{} : status_of(owner_of(slot));
  if (!owner.is_known()) {
    return;
  }
  if (!slot.uses_bell && !(owner.takes_kicks && is_descendant(slot.process))) {
    slot.pass_over(state);
    return;
  }
  static constinit bool warned = false;
  const int error = slot.kick(state, outcome);
  if (error != 0 && error != -ESRCH && !std::exchange(warned, true)) {
    launch::complain("warning: can't signal '", text::Shown{owner.name.data()},
                     "', so its waits take real time: ", std::strerror(-error));
  }
}

} // namespace

bool Waiters::any() const {
  return std::ranges::any_of(region_.used_slots(),
                             [](const Slot &slot) { return has_deadline(slot, slot.state); });
}

std::optional<Waiter> Waiters::next() {
  for (;;) {
    std::optional<Waiter> first;
    for (Slot &slot : region_.used_slots()) {
      const Waiter waiter{&slot, slot.state, slot.deadline};
      if (has_deadline(slot, waiter.state) &&
          (!first || waiter.deadline < first->deadline ||
           (waiter.deadline == first->deadline &&
            static_cast<int32_t>(slot.order - first->slot->order) < 0))) {
        first = waiter;
      }
    }
    if (!first || !status_of(owner_of(*first->slot)).is_dead()) {
      return first;
    }
    first->slot->evict(first->state);
  }
}

void Waiters::rouse(const Waiter &waiter) { kick(*waiter.slot, waiter.state, Phase::kRoused); }

bool Waiters::any_roused() const {
  return std::ranges::any_of(region_.used_slots(), [](const Slot &slot) {
    return phase_of(slot.state) == Phase::kRoused;
  });
}

void Waiters::pass_over_the_roused() {
  for (Slot &slot : region_.used_slots()) {
    if (const uint32_t state = slot.state; phase_of(state) == Phase::kRoused) {
      slot.pass_over(state);
    }
  }
}

Instant Waiters::kick_outdated(Instant until) {
  const Setting setting = region_.clock.setting;
  Instant next = kNever;
  for (Slot &slot : region_.used_slots()) {
    const uint32_t state = slot.state;
    if (phase_of(state) != Phase::kWaiting || slot.setting.load() == setting) {
      continue;
    }
    if (slot.deadline <= until) {
      kick(slot, state, Phase::kKicked);
    } else {
      next = std::min<Instant>(next, slot.deadline);
    }
  }
  return next;
}

void Waiters::evict_the_dead() {
  for (Slot &slot : region_.used_slots()) {
    const uint32_t state = slot.state;
    // A slot that has only just been claimed still has its last owner's ids.
    if (phase_of(state) >= Phase::kWaiting &&
        raw(SYS_tgkill, slot.process.load(), slot.thread.load(), 0) == -ESRCH) {
      slot.evict(state);
    }
  }
}

} // namespace curfew::warp
