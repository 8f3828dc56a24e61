#include "timer/timer.h"

#include "core/name.h"
#include "core/wait.h"

#include <pthread.h>

namespace curfew::timer {
namespace {

using core::HandleKind;

struct Spares {
  static constexpr uint32_t kMost = 16;
  uint32_t count;
  uint32_t room; // 0 until the thread's exit is sure to give them back
  Entry entries[kMost];
};

constinit thread_local Spares spares{};
pthread_once_t exit_key_once = PTHREAD_ONCE_INIT;
pthread_key_t exit_key;
bool has_exit_key;

Slot *find(Handle timer) {
  return timer.is(HandleKind::kTimer) ? slots.find(timer.index()) : nullptr;
}

int stale(Handle timer) { return core::bad_handle(timer, HandleKind::kTimer); }

Loop &loop_of(const Slot &slot) {
  return Loop::at(slot.loop.load(kernel::relaxed)); // published with the state
}

// Takes stopped slots out of their wheels, and frees them.
void give_back(std::span<const Entry> entries) {
  Loop *held = nullptr;
  for (const Entry entry : entries) {
    Slot &slot = slots.at(entry);
    if (slot.fork_depth.load() != fork_depth) {
      continue;
    }
    Loop &loop = loop_of(slot);
    if (held != &loop) {
      if (held != nullptr) {
        held->lock.unlock();
      }
      held = &loop;
      loop.lock.lock();
    }
    const State state = slot.load();
    loop.unfile(entry, state);
    slot.unlock({state.generation()});
    slots.recycle(Handle::make(HandleKind::kTimer, entry, state.generation()));
  }
  if (held != nullptr) {
    held->lock.unlock();
  }
}

void give_back_spares() { give_back({spares.entries, std::exchange(spares.count, 0)}); }

[[gnu::noinline]] void keep_spare_slowly(Entry entry) {
  if (spares.room == 0) {
    pthread_once(&exit_key_once, [] {
      has_exit_key = pthread_key_create(&exit_key, [](void * /*value*/) {
                       spares.room = 0;
                       give_back_spares();
                     }) == 0;
    });
    spares.room = has_exit_key && pthread_setspecific(exit_key, &spares) == 0 ? Spares::kMost : 0;
  }
  give_back_spares();
  if (spares.room == 0) {
    give_back({&entry, 1});
  } else {
    spares.entries[spares.count++] = entry;
  }
}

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

// The thread's latest spare, if a timer on this loop can take it over.
Slot *usable_spare(const Loop &loop) {
  if (spares.count == 0) {
    return nullptr;
  }
  Slot &slot = slots.at(spares.entries[spares.count - 1]);
  // These were written by the timer's starter, whose state this thread has read.
  const bool usable = slot.loop.load(kernel::relaxed) == loop.id() &&
                      slot.fork_depth.load(kernel::relaxed) == fork_depth &&
                      !Handle{slot.state.load(kernel::relaxed)}.is_last();
  return usable ? &slot : nullptr;
}

[[gnu::noinline]] int64_t start_locked(Loop &loop, uint64_t flags, Deadline at, void (*fn)(void *),
                                       void *arg) {
  Slot *slot = usable_spare(loop);
  const bool spare = slot != nullptr;
  Entry entry = 0;
  if (spare) {
    entry = spares.entries[--spares.count];
  } else {
    const auto taken = slots.acquire();
    if (taken.slot == nullptr) {
      return -ENOMEM;
    }
    slot = taken.slot;
    entry = taken.index;
    slot->loop.store(loop.id(), kernel::relaxed);        // published with the state
    slot->fork_depth.store(fork_depth, kernel::relaxed); // likewise
  }
  const kernel::Guard guard(loop.lock);
  const State last = slot->load();
  if (spare) {
    loop.unfile(entry, last);
  }
  const State next = renew(*slot, last, flags, at, fn, arg);
  loop.file(entry, *slot, next);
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

int64_t start(Loop &loop, Deadline at, void (*fn)(void *), void *arg) {
  if (Slot *slot = usable_spare(loop)) [[likely]] {
    const State last = slot->lock();
    if (loop.can_stay(last, at)) [[likely]] {
      const State next = renew(*slot, last, 0, at, fn, arg).in(last.bucket());
      slot->unlock(next);
      return handle_of(spares.entries[--spares.count], next);
    }
    slot->unlock(last);
  }
  return start_locked(loop, 0, at, fn, arg);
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
  core::copy_name(options->name, given.name);
  Options *owned = options.release();
  const int64_t timer = start_locked(loop, State::kHasOptions, at, fn, owned);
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
      if (spares.count < spares.room) [[likely]] {
        spares.entries[spares.count++] = timer.index();
      } else {
        keep_spare_slowly(timer.index());
      }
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
