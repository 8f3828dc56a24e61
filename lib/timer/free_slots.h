// Which timer slots are free. Lock-free.
//
// Timers end in any order, so a free list would soon hand out slots from all over memory, at a
// cache miss each. A bitmap hands them out in address order, up to 64 for one atomic step.
#pragma once

#include "timer/slot.h"

namespace curfew::timer {

// Free slots among 64 neighbours, which one thread has to itself.
struct Batch {
  uint64_t bits;
  uint32_t group; // of 64 slots

  static Batch of(Entry entry) { return {uint64_t{1} << entry % 64, entry / 64}; }

  Entry take() {
    const auto offset = static_cast<Entry>(std::countr_zero(bits));
    bits &= bits - 1;
    return group * 64 + offset;
  }
};

// Searches on from `previous`. Empty if the table or memory is exhausted.
Batch take_free_slots(Batch previous);
void return_free_slots(Batch batch);

// Ends a timer whose slot is locked or stopped, and in no wheel.
void free_slot(Entry entry, State last);

} // namespace curfew::timer
