#include "timer/timer.h"

#include "core/wait.h"
#include "telemetry/copy_text.h"
#include "timer/thread_slots.h"

namespace curfew::timer {
namespace {

using core::HandleKind;

Slot *find(Handle timer) {
  return timer.is(HandleKind::kTimer) ? slots.find(timer.index()) : nullptr;
}

int stale(Handle timer) { return core::bad_handle(timer, HandleKind::kTimer); }

uint64_t clock_flag() { return time::is_frozen() ? State::kVirtual : 0; }

// Fills in a slot for its next life, and returns that life's state.
State renew(Slot &slot, State last, uint64_t flags, Deadline at, void (*fn)(void *), void *arg) {
  const State next{(last.generation() + Handle::kOneGeneration) | flags | State::kArmed};
  slot.fn = fn;
  slot.arg = arg;
  slot.set_deadline(next, at, order_source.take());
  return next;
}

int64_t handle_of(Entry entry, State state) {
  return Handle::make(HandleKind::kTimer, entry, state.generation()).value();
}

// The new timer takes another slot than the stopped one that couldn't stay, because stopped slots
// are cheaper to take out of the wheel several at a time.
[[gnu::noinline]] int64_t start_locked(Loop &loop, uint64_t flags, Deadline at, void (*fn)(void *),
                                       void *arg) {
  const Entry entry = stock.take_free();
  if (entry == kNoEntry) {
    return -ENOMEM;
  }
  Slot &slot = slots.at(entry);
  slot.loop.store(loop.id(), kernel::release);        // partner: loop_of
  slot.fork_depth.store(fork_depth, kernel::relaxed); // published with the state
  const State next = renew(slot, slot.load(), flags, at, fn, arg);
  const kernel::Guard guard(loop.lock);
  if (const int error = loop.ensure_served()) {
    free_slot(entry, next);
    return error;
  }
  loop.file(entry, slot, next);
  return handle_of(entry, next);
}

// Locks the slot of a live timer.
bool lock_live(Slot &slot, Handle timer, State &state) {
  do {
    state = slot.load();
    if (!is_live(slot, state, timer)) {
      return false;
    }
  } while (!slot.try_lock(state));
  return true;
}

int move_running(Slot &slot, State state, Handle timer, Deadline at) {
  const bool will_repeat = state.phase() == State::kRepeating ||
                           (state.phase() == State::kRunning && current_timer == timer.value());
  if (will_repeat) {
    slot.set_deadline(state, at, order_source.take());
  }
  slot.unlock(will_repeat ? state.with(State::kRepeating) : state);
  return will_repeat ? 0 : -EALREADY;
}

[[gnu::noinline]] int move_locked(Loop &loop, Slot &slot, Handle timer, Deadline at) {
  const kernel::Guard guard(loop.lock);
  State state{};
  if (!lock_live(slot, timer, state)) {
    return -ESTALE;
  }
  if (state.in_callback()) {
    return move_running(slot, state, timer, at);
  }
  loop.unfile(timer.index(), state);
  slot.set_deadline(state, at, order_source.take());
  loop.file(timer.index(), slot, state);
  return 0;
}

} // namespace

[[gnu::always_inline]] static inline int64_t start_plain(Loop &loop, uint64_t flags, Deadline at,
                                                         void (*fn)(void *), void *arg) {
  if (Slot *slot = stock.latest_spare(loop)) [[likely]] {
    const State last = slot->lock();
    if (loop.can_stay(last, at)) [[likely]] {
      const State next = renew(*slot, last, flags, at, fn, arg).in(last.bucket());
      slot->unlock(next);
      return handle_of(stock.take_spare(), next);
    }
    slot->unlock(last);
  }
  return start_locked(loop, flags, at, fn, arg);
}

int64_t start(Loop &loop, Deadline at, void (*fn)(void *), void *arg) {
  return start_plain(loop, clock_flag(), at, fn, arg);
}

int64_t start_internal(Loop &loop, Deadline at, void (*fn)(void *), void *arg) {
  return start_plain(loop, 0, at, fn, arg);
}

int64_t start(Loop &loop, Deadline at, void (*fn)(void *), void *arg,
              const curfew_timer_opts &given) {
  auto options = kernel::make_box<Options>();
  if (!options) {
    return -ENOMEM;
  }
  options->arg = arg;
  options->period = given.period;
  // Slack of a period or more would make ticks look missed.
  const Duration slack = given.period != 0 ? std::min(given.slack, given.period) : given.slack;
  options->grid = static_cast<Duration>(std::bit_floor(static_cast<uint64_t>(slack)));
  telemetry::copy_text(options->name, given.name);
  Options *owned = options.release();
  const int64_t timer = start_locked(loop, State::kHasOptions | clock_flag(), at, fn, owned);
  options.reset(timer < 0 ? owned : nullptr);
  return timer;
}

int stop(Handle timer) {
  Slot *slot = find(timer);
  while (slot != nullptr) {
    __builtin_prefetch(&slot->links, 1); // the next start writes the whole slot
    const State state = slot->load();
    if (!is_live(*slot, state, timer)) {
      break;
    }
    if (state.in_callback()) [[unlikely]] {
      if (slot->replace(state, state.with(State::kStopping))) {
        return -EALREADY;
      }
    } else if (slot->replace(state, state.with(State::kSpare))) {
      if (state.has(State::kHasOptions)) [[unlikely]] {
        slot->drop_options(state);
      }
      stock.keep_spare(timer.index());
      return 0;
    }
  }
  return stale(timer);
}

int stop_and_wait(Handle timer) {
  const int result = stop(timer);
  if (result != -EALREADY) {
    return result;
  }
  if (core::must_not_wait()) {
    return -EDEADLK;
  }
  const Slot &slot = *find(timer);
  Loop &loop = loop_of(slot);
  const kernel::Guard guard(loop.lock);
  while (is_live(slot, slot.load(), timer)) {
    loop.await_callback();
  }
  return result;
}

int move(Handle timer, Deadline at) {
  Slot *slot = find(timer);
  State state{};
  if (slot == nullptr) {
    return stale(timer);
  }
  __builtin_prefetch(&slot->key.order, 1);
  if (!lock_live(*slot, timer, state)) {
    return -ESTALE;
  }
  if (state.in_callback()) [[unlikely]] {
    return move_running(*slot, state, timer, at);
  }
  Loop &loop = loop_of(*slot);
  const bool stays = loop.can_stay(state, at);
  if (stays) [[likely]] {
    slot->set_deadline(state, at, order_source.take());
  }
  slot->unlock(state);
  return stays ? 0 : move_locked(loop, *slot, timer, at);
}

int64_t missed(Handle timer) {
  Slot *slot = find(timer);
  State state{};
  if (slot == nullptr || !lock_live(*slot, timer, state)) {
    return stale(timer);
  }
  const int64_t count = state.has(State::kHasOptions) ? slot->options().missed : 0;
  slot->unlock(state);
  return count;
}

} // namespace curfew::timer
