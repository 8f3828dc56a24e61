// Putting a shim into the programs that a launcher starts.
#pragma once

#include "preload/hook/program.h"

#include <climits>

namespace curfew::launch {

// A shim's calls reach only the shims behind it. So one that waits by the clock goes first, and one
// that changes the clock goes last.
enum class Place { kFirst, kLast };

// Adds a shim to LD_PRELOAD, in place of any other copy of it. Says why, and returns false, if it
// can't. `built_at` is its path below lib/preload in the build tree; it is also found in an
// installed tree that may have moved.
bool preload(std::string_view built_at, Place place);

// Only finds it.
bool find_shim(std::string_view built_at, Path &found);

} // namespace curfew::launch
