#include "timer/slot.h"

#include "kernel/backoff.h"
#include "kernel/memory.h"

namespace curfew::timer {

constinit Slots slots;
constinit kernel::Atomic<uint64_t> orders_leased{OrderSource::kLease};
constinit thread_local OrderSource order_source{0, 0};

State Slot::await_unlocked() const {
  if (fork_depth.load() != timer::fork_depth) {
    return {State::kFree}; // it is from before a fork, and its holder stayed in the parent
  }
  for (kernel::Backoff backoff;; backoff.pause()) {
    const State seen{state.load()};
    if (!seen.has(State::kLocked)) {
      return seen;
    }
  }
}

void Slot::drop_options(State last) const {
  if (last.has(State::kHasOptions)) {
    kernel::Destroy{}(&options());
  }
}

} // namespace curfew::timer
