// `curfew warp advance` and `set`: each asks a launcher to move its clock, and waits until it has.
#pragma once

#include "options.h"

namespace curfew::warp {

// Each returns the exit status.
int advance(const Options &options);
int set_wall_clock(const Options &options);

} // namespace curfew::warp
