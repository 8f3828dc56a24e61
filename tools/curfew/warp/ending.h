// Ending a run that --max or --strict doesn't allow to go on.
#pragma once

#include "waiters.h"

namespace curfew::warp {

// Says that the run has reached --max, and what its threads are doing.
void explain_max(Duration max, Tree &tree, const std::optional<Waiter> &next);

// Sends every process SIGTERM, and a second later SIGKILL. Returns when they have all gone.
void end_tree(Tree &tree);

} // namespace curfew::warp
