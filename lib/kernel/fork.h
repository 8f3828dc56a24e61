// The order of the library's fork handlers.
//
// Each module registers its handlers from a constructor with one of these priorities. The prepare
// handlers then take their locks from the bottom of this list to the top, which is the lock order:
// a lock may be taken while holding one listed below it. Child handlers run from top to bottom.
#pragma once

#include <cstdint>

namespace curfew::kernel {

enum ForkRank {
  kForkThreads = 101,
  kForkLeaves, // locks under which no other lock is taken
  kForkInterrupts,
  kForkPools,
  kForkLoops,
  kForkGraph,
};

// How many forks lie between the first process and this one.
inline constinit uint32_t fork_depth = 0;

} // namespace curfew::kernel
