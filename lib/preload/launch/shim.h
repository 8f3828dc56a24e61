// Putting a shim into the programs that a launcher starts.
#pragma once

#include "preload/text/text.h"

#include <climits>

namespace curfew::launch {

using Path = text::Text<PATH_MAX>;

// Finds a shim relative to the running launcher, in the build tree or in an installed tree that may
// have moved. Returns false if it is in neither.
bool find_shim(std::string_view file_name, Path &found);

// A shim's calls reach only the shims behind it. So one that waits by the clock goes first, and one
// that changes the clock goes last.
enum class Place { kFirst, kLast };

// Adds the shim to LD_PRELOAD, in place of any other copy of it. Returns 0 or -errno.
int preload(const Path &shim, Place place);

} // namespace curfew::launch
