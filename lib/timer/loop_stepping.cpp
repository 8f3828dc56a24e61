// What a loop does for the virtual clock, which takes its timers one at a time.
#include "core/wait.h"
#include "telemetry/copy_text.h"
#include "timer/free_slots.h"
#include "timer/loop.h"

namespace curfew::timer {

// The first timer that hasn't been stopped, however far off.
Entry Loop::first_armed() {
  for (Deadline due = wheel_.next_due(); due != time::kNever; due = wheel_.next_due()) {
    const Entry entry = wheel_.first(due);
    if (entry == kNoEntry) {
      continue;
    }
    Slot &slot = slots.at(entry);
    if (slot.load().phase() != State::kSpare) {
      return entry;
    }
    wheel_.remove(entry);
    slot.unlock(slot.lock().in(State::kUnfiled));
  }
  return kNoEntry;
}

Loop::Upcoming Loop::upcoming() {
  Upcoming found;
  for_each_open([&](Loop &loop) {
    const bool has_errands = loop.errands_.load() != nullptr;
    // If time moved under a thread that is about to look, it would fire timers out of turn.
    const bool about_to_look = loop.called_.load() || loop.answering_.load();
    if (loop.is_own() && (loop.dispatching_ || has_errands || about_to_look)) {
      found.busy = true;
    } else if (has_errands && loop.runs_here() && !loop.dispatching_) {
      found = {.key = {time::now(), 0}, .loop = &loop, .busy = found.busy};
    }
    // Another thread's loop that has been told is that thread's business until it has dispatched.
    const bool told = loop.dispatching_ || loop.driven_for_ <= time::now();
    const Entry entry = loop.runs_here() || !told ? loop.first_armed() : kNoEntry;
    if (entry != kNoEntry && slots.at(entry).key < found.key) {
      found.key = slots.at(entry).key;
      found.loop = &loop;
    }
  });
  return found;
}

void Loop::step() {
  const kernel::Guard guard(lock);
  if (!open_ || dispatching_) {
    return;
  }
  if (runs_here()) {
    dispatching_ = true;
    const core::MustNotWait must_not_wait;
    const bool had_errands = !is_own() && run_errands() != 0;
    if (const Entry entry = had_errands ? kNoEntry : wheel_.pop(time::now()); entry != kNoEntry) {
      fire(entry);
    }
    dispatching_ = false;
  }
  // The stepping thread takes the library's other due timers itself.
  if (!is_own()) {
    drive_for(wheel_.next_due());
    return;
  }
  driven_for_ = time::kNever;
  if (errands_.load() != nullptr) {
    wake_own_thread();
  }
}

void Loop::follow_clock() {
  for_each_open([](Loop &loop) {
    if (!loop.dispatching_) {
      loop.drive_for(loop.wheel_.next_due());
    }
  });
}

bool Loop::drop_virtual_timer(uint32_t &cursor, Dropped &dropped) {
  for (; cursor < slots.size(); ++cursor) {
    Slot &slot = slots.at(cursor);
    const State seen = slot.load();
    if (seen.phase() != State::kArmed || !seen.has(State::kVirtual) ||
        slot.fork_depth.load() != fork_depth) {
      continue;
    }
    Loop &loop = loop_of(slot);
    const kernel::Guard guard(loop.lock);
    const State state = slot.lock();
    if (state.phase() != State::kArmed || state.generation() != seen.generation()) {
      slot.unlock(state);
      continue;
    }
    const bool named = state.has(State::kHasOptions) && slot.options().name[0] != '\0';
    telemetry::copy_text(dropped.name, named ? slot.options().name : "timer");
    dropped.at = slot.key.deadline;
    loop.unfile(cursor, state);
    slot.drop_options(state);
    free_slot(cursor, state);
    return true;
  }
  return false;
}

} // namespace curfew::timer
