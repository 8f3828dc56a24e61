// Filing and firing. A loop's beginning and end are in loops.cpp, and the thread of the library's
// own in loop_thread.cpp.
#include "timer/loop.h"

#include "core/clock_hooks.h"
#include "core/wait.h"
#include "kernel/timerfd.h"
#include "timer/free_slots.h"

namespace curfew::timer {

constinit thread_local int64_t current_timer = 0;

namespace {

// Counts the ticks that have been overtaken, and sets the one after this.
void advance_period(Slot &slot, State state) {
  Options &options = slot.options();
  const int64_t overtaken = time::now().since(slot.key.deadline) / options.period;
  options.missed = time::saturating_add(options.missed, overtaken);
  slot.set_deadline(state, options.tick + overtaken * options.period + options.period,
                    order_source.take());
}

void tell_virtual_clock() {
  if (time::is_frozen()) {
    core::clock_hooks.load()->changed();
  }
}

} // namespace

void Loop::file(Entry entry, Slot &slot, State state) {
  const Deadline deadline = slot.key.deadline;
  if (wheel_.size() == 0 && !dispatching_) {
    wheel_.catch_up(time::now());
  }
  slot.unlock(state.with(State::kArmed).in(wheel_.insert(entry, deadline)));
  if (deadline < driven_for_ && !dispatching_) {
    drive_for(deadline);
  }
}

void Loop::unfile(Entry entry, State state) {
  if (state.bucket() != State::kUnfiled) {
    wheel_.remove(entry);
  }
}

void Loop::wake_own_thread() {
  called_.store(true);
  if (core::Parker *sleeper = sleeper_.load()) {
    sleeper->wake();
  }
}

void Loop::drive_for(Deadline deadline) {
  const Deadline was = std::exchange(driven_for_, time::for_kernel(deadline));
  tell_virtual_clock();
  if (is_own()) {
    if (driven_for_ != was && served_) {
      wake_own_thread();
    }
    return;
  }
  kernel::arm_or_fire_timerfd(fd(), time::to_timespec(driven_for_.ns));
  // That has undone the firing of any post before it.
  if (errands_.load() != nullptr) {
    kernel::fire_timerfd(fd());
  }
}

void Loop::post(Errand &errand) {
  errand.next = errands_.load();
  while (!errands_.compare_exchange_weak(errand.next, &errand)) {
  }
  if (is_own()) {
    wake_own_thread();
  } else {
    kernel::fire_timerfd(fd());
  }
}

int Loop::run_errands() {
  if (errands_.load() == nullptr) {
    return 0;
  }
  Errand *oldest = nullptr;
  for (Errand *errand = errands_.exchange(nullptr); errand != nullptr;) {
    Errand *taken = std::exchange(errand, errand->next);
    taken->next = std::exchange(oldest, taken);
  }
  int ran = 0;
  lock.unlock();
  for (; oldest != nullptr; ++ran) {
    Errand &errand = *std::exchange(oldest, oldest->next);
    errand.run(errand);
  }
  lock.lock();
  return ran;
}

// Runs a slot that has come out of the wheel, unless it was stopped.
bool Loop::fire(Entry entry) {
  Slot &slot = slots.at(entry);
  State state = slot.lock().in(State::kUnfiled);
  if (state.phase() == State::kSpare) {
    slot.unlock(state);
    return false;
  }
  const bool has_options = state.has(State::kHasOptions);
  const bool periodic = has_options && slot.options().period != 0;
  if (periodic) {
    advance_period(slot, state);
  }
  void (*const fn)(void *) = slot.fn;
  void *const arg = has_options ? slot.options().arg : slot.arg;
  const Handle handle = Handle::make(core::HandleKind::kTimer, entry, state.generation());
  slot.unlock(state.with(periodic ? State::kRepeating : State::kRunning));

  lock.unlock();
  const int64_t outer = std::exchange(current_timer, handle.value());
  fn(arg);
  current_timer = outer;
  lock.lock();

  if (slot.fork_depth.load() != fork_depth) {
    return true; // the callback forked, and this is the child
  }
  state = slot.lock();
  if (state.phase() == State::kRepeating) {
    file(entry, slot, state);
  } else {
    slot.drop_options(state);
    free_slot(entry, state);
  }
  callback_returned_.notify();
  return true;
}

int Loop::dispatch() {
  const kernel::Guard guard(lock);
  if (dispatching_ || !open_) {
    return open_ ? -EBUSY : -EINVAL;
  }
  dispatching_ = true;
  dispatcher_ = pthread_self();
  const core::MustNotWait must_not_wait;
  const Deadline now = time::now();
  int ran = 0;
  // Callbacks that keep starting due timers must not keep the caller from its other work.
  for (size_t allowed = wheel_.size(); allowed != 0; --allowed) {
    const Entry entry = wheel_.pop(now);
    if (entry == kNoEntry) {
      break;
    }
    ran += fire(entry) ? 1 : 0;
  }
  ran += run_errands();
  dispatching_ = false;
  if (is_own()) {
    driven_for_ = time::for_kernel(wheel_.next_due());
    tell_virtual_clock();
  } else {
    drive_for(wheel_.next_due());
  }
  return ran;
}

} // namespace curfew::timer
