#include "waiters.h"

#include "preload/text/messages.h"

#include <utility>

namespace curfew::warp {
namespace {

// A waiter has had its turn once it has blocked again, or has run for this long.
constexpr Duration kWorkInTurn = kMillisecond;
constexpr Duration kNapInTurn = 50 * kMicrosecond;

Waiter waiter_in(Slot &slot) { return {&slot, slot.state, slot.deadline}; }

void keep_earlier(std::optional<Waiter> &first, const Waiter &waiter) {
  if (!first || waiter.deadline < first->deadline ||
      (waiter.deadline == first->deadline &&
       static_cast<int32_t>(waiter.slot->order - first->slot->order) < 0)) {
    first = waiter;
  }
}

bool has_deadline(const Waiter &waiter) {
  const Phase phase = phase_of(waiter.state);
  return (phase == Phase::kWaiting || phase == Phase::kKicked) && waiter.deadline != kNever;
}

bool is_outdated(const Waiter &waiter, Setting setting) {
  return phase_of(waiter.state) == Phase::kWaiting && waiter.slot->setting.load() != setting;
}

int64_t runtime_of(ThreadId id) {
  ProcFile file;
  return std::strtoll(file.read(id, "schedstat"), nullptr, 10);
}

} // namespace

Waiters::Summary Waiters::summary() const {
  const Setting setting = region_.clock.setting;
  Summary found;
  for (Slot &slot : region_.used_slots()) {
    const Waiter waiter = waiter_in(slot);
    found.any_roused |= phase_of(waiter.state) == Phase::kRoused;
    if (has_deadline(waiter)) {
      keep_earlier(found.next, waiter);
      if (is_outdated(waiter, setting)) {
        keep_earlier(found.next_outdated, waiter);
      }
    }
  }
  return found;
}

bool Waiters::has_any() const {
  return std::ranges::any_of(region_.used_slots(),
                             [](Slot &slot) { return has_deadline(waiter_in(slot)); });
}

ThreadStatus Waiters::status_of_owner(const Waiter &waiter) {
  Thread *known = tree_.find(waiter.owner());
  const ThreadStatus status = known != nullptr ? known->status() : ThreadStatus{};
  return status.is_dead() ? status_of(waiter.owner()) : status; // its id may have a new owner
}

bool Waiters::is_alive(const Waiter &waiter) {
  checked_ = waiter;
  checked_status_ = status_of_owner(waiter);
  if (checked_status_.is_dead()) {
    waiter.slot->evict(waiter.state);
  }
  return !checked_status_.is_dead();
}

void Waiters::kick(const Waiter &waiter, Phase outcome) {
  Slot &slot = *waiter.slot;
  const ThreadId id = waiter.owner();
  const bool was_just_checked = checked_ && checked_->slot == &slot && outcome == Phase::kRoused &&
                                checked_->state == waiter.state;
  const ThreadStatus owner = was_just_checked ? checked_status_ : status_of_owner(waiter);
  checked_.reset();
  if (!owner.is_known()) {
    return;
  }
  // The signal would kill a process that has no handler, and a dead waiter's ids may have been
  // reused.
  const Thread *known = tree_.find(id);
  const uint64_t handled = owner.caught_signals & ~owner.blocked_signals;
  if (!slot.uses_bell && !((handled >> (kKickSignal - 1) & 1) != 0 &&
                           ((was_just_checked && known != nullptr) || is_descendant(id.process)))) {
    slot.pass_over(waiter.state);
    return;
  }
  turn_ = {id, waiter.deadline, was_just_checked && known ? known->runtime : runtime_of(id)};
  tree_.expect(id);
  static constinit bool warned = false;
  const int error = slot.kick(waiter.state, outcome);
  if (error != 0 && error != -ESRCH && !std::exchange(warned, true)) {
    launch::complain("warning: can't signal '", text::Shown{owner.name.data()},
                     "', so its waits take real time: ", std::strerror(-error));
  }
}

void Waiters::pass_over_the_roused() {
  for (Slot &slot : region_.used_slots()) {
    if (const uint32_t state = slot.state; phase_of(state) == Phase::kRoused) {
      slot.pass_over(state);
    }
  }
}

bool Waiters::is_having_its_turn() const {
  return turn_ && region_.clock.now() - turn_->deadline < kLongestTurn &&
         status_of(turn_->thread).state == 'R' &&
         runtime_of(turn_->thread) - turn_->runtime < kWorkInTurn;
}

Instant Waiters::kick_outdated() {
  for (;;) {
    const std::optional<Waiter> next = summary().next_outdated;
    const Instant now = region_.clock.now();
    if (!next || next->deadline > now) {
      region_.owed = next ? next->deadline : kNever;
      return region_.owed;
    }
    if (is_having_its_turn()) {
      return now + kNapInTurn;
    }
    region_.owed = next->deadline;
    kick(*next, Phase::kKicked);
    if (next->slot->state == next->state) {
      return now + kMillisecond; // /proc can't be read
    }
  }
}

void Waiters::kick_all_outdated() {
  region_.owed = kNever;
  for (Slot &slot : region_.used_slots()) {
    if (const Waiter waiter = waiter_in(slot); is_outdated(waiter, region_.clock.setting)) {
      kick(waiter, Phase::kKicked);
    }
  }
}

// Their timeouts are passed by address, so one kick is enough whether or not they are asleep yet.
void Waiters::kick_those_on_wall_clock() {
  checked_.reset();
  for (Slot &slot : region_.used_slots()) {
    const Waiter waiter = waiter_in(slot);
    if (phase_of(waiter.state) == Phase::kWaiting && slot.follows_wall) {
      kick(waiter, Phase::kRoused);
    }
  }
  turn_.reset();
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
