// Finding programs that the shim can't reach. Each gets one warning, or under --strict, a refusal
// in the region.
#pragma once

#include "tree.h"

namespace curfew::warp {

// The program that is about to be started, as the user named it.
void check_program(Region &region, const char *name);

// The processes that have run since the tree was last idle.
void check_processes(Region &region, const Tree &tree);

// Says what has been refused, if anything has, and returns whether it has.
bool report_refusal(const Region &region);

} // namespace curfew::warp
