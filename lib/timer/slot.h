// The 56 bytes behind a timer.
//
// Stopping is one compare-and-swap on `state`, and leaves the slot in the wheel. Moving or reusing
// it holds kLocked for a few instructions, as does the loop when it files the slot again. The
// links belong to the loop's lock.
#pragma once

#include "core/handle.h"
#include "kernel/fork.h"
#include "timer/wheel.h"

#include <curfew/token.h>

namespace curfew::timer {

using core::Handle;
using time::Duration;

// The generation, placed as in a handle, above the bucket, the flags and the phase.
struct State {
  enum Phase : uint64_t {
    kFree,
    kArmed,
    kSpare,     // stopped, and kept by the thread that stopped it for its next timer
    kRunning,   // in its callback, and not to fire again
    kRepeating, // in its callback, and to be filed again afterwards
    kStopping,  // in its callback, and stopped for good
  };
  static constexpr uint64_t kPhaseMask = 7;
  static constexpr uint64_t kLocked = 8;
  static constexpr uint64_t kHasOptions = 16; // `arg` points to Options
  static constexpr uint64_t kVirtual = 32;    // begun under a frozen clock, and dropped by the thaw
  static constexpr int kBucketShift = 8;
  static constexpr unsigned kUnfiled = 1023;

  uint64_t bits;

  Phase phase() const { return static_cast<Phase>(bits & kPhaseMask); }
  unsigned bucket() const { return static_cast<unsigned>(bits >> kBucketShift) & kUnfiled; }
  bool has(uint64_t flag) const { return (bits & flag) != 0; }
  bool in_callback() const { return phase() >= kRunning; }
  uint64_t generation() const { return bits & Handle::kGenerationMask; }

  State with(Phase next) const { return {(bits & ~kPhaseMask) | next}; }
  State in(unsigned next) const {
    return {(bits & ~(uint64_t{kUnfiled} << kBucketShift)) | uint64_t{next} << kBucketShift};
  }
};

// What only some timers need.
struct Options {
  void *arg;
  Duration period;
  Duration grid; // a power of two, or 0
  Deadline tick; // the next deadline, before slack
  int64_t missed;
  char name[CURFEW_NAME_MAX];
};

struct Slot {
  kernel::Atomic<uint64_t> state;
  kernel::Atomic<uint16_t> loop;
  kernel::Atomic<uint32_t> fork_depth; // of the process that started it
  Key key;
  void (*fn)(void *);
  void *arg;
  Links links;

  // Waits out a holder of kLocked.
  State load() const {
    const State seen{state.load(kernel::acquire)}; // partner: unlock
    return seen.has(State::kLocked) ? await_unlocked() : seen;
  }
  bool replace(State seen, State next) {
    return state.compare_exchange_strong(seen.bits, next.bits);
  }
  bool try_lock(State seen) { return replace(seen, {seen.bits | State::kLocked}); }
  State lock() {
    State seen = load();
    while (!try_lock(seen)) {
      seen = load();
    }
    return seen;
  }
  void unlock(State next) { state.store(next.bits, kernel::release); } // partner: load, replace

  Options &options() const { return *static_cast<Options *>(arg); }

  // Sets the deadline, with slack if it has any. Needs kLocked, or sole ownership.
  void set_deadline(State current, Deadline at, uint64_t order);
  // Frees the options of a timer that has ended.
  void drop_options(State last) const;

private:
  State await_unlocked() const;
};

static_assert(sizeof(Slot) == 56);

// A chunk is a whole number of huge pages: 14 MiB.
using Slots = core::SlotArray<Slot, 18>;
extern constinit Slots slots;

// Timers from before a fork are stale.
using kernel::fork_depth;

// Whether `state`, read from `slot`, is that of the timer that `handle` names.
inline bool is_live(const Slot &slot, State state, Handle handle) {
  return state.generation() == handle.generation() && state.phase() != State::kFree &&
         state.phase() != State::kSpare &&
         slot.fork_depth.load(kernel::relaxed) == fork_depth; // published with the state
}

// A number that is greater than any taken before, by this thread or by one that it has heard from.
// While one thread does all the arming, it takes no atomic step.
struct OrderSource {
  static constexpr uint64_t kLease = 1U << 12;
  uint64_t next;
  uint64_t end;
  uint64_t take();
};
extern constinit kernel::Atomic<uint64_t> orders_leased;
extern constinit thread_local OrderSource order_source;

inline uint64_t OrderSource::take() {
  if (next == end || orders_leased.load(kernel::relaxed) != end)
      [[unlikely]] { // coherence suffices
    next = orders_leased.fetch_add(kLease);
    end = next + kLease;
  }
  return next++;
}

inline Deadline with_slack(Deadline at, Duration grid) {
  const Deadline later = at + (grid - 1);
  return grid == 0 || later == time::kNever ? at : Deadline{later.ns & -grid};
}

inline void Slot::set_deadline(State current, Deadline at, uint64_t order) {
  if (current.has(State::kHasOptions)) {
    options().tick = at;
    at = with_slack(at, options().grid);
  }
  key = {at, order};
}

struct SlotStore {
  static Slot &at(Entry entry) { return slots.at(entry); }
  static Links &links(Entry entry) { return at(entry).links; }
  static Key key(Entry entry) { return at(entry).key; }

  static void prefetch(Entry entry) {
    __builtin_prefetch(&at(entry).state, 1);
    __builtin_prefetch(&at(entry).links, 1);
  }

  template <class File> static void refile(Entry entry, Deadline now, File file) {
    constexpr unsigned kReached = Wheel<SlotStore>::kReached;
    Slot &slot = at(entry);
    // A slot that is due is marked as reached at once, whichever bucket it goes to. Nobody changes
    // its key without the loop's lock after that, so its way down costs no more atomic steps.
    if (slot.load().bucket() == kReached) {
      file(slot.key.deadline);
      return;
    }
    const State state = slot.lock();
    if (state.phase() == State::kSpare) {
      slot.unlock(state.in(State::kUnfiled));
      return;
    }
    const unsigned bucket = file(slot.key.deadline);
    slot.unlock(state.in(slot.key.deadline <= now ? kReached : bucket));
  }
};

} // namespace curfew::timer
