// `curfew warp advance`: asks a launcher to move its clock, and waits until it has.
#pragma once

#include "options.h"

namespace curfew::warp {

// Returns the exit status.
int advance(const Options &options);

} // namespace curfew::warp
