// Ending a scope or token: sealing its verdict, and describing it.
#pragma once

#include "core/node.h"

namespace curfew::core {

// The first step. Makes the handle stale and returns the final state; of several callers only one
// gets a state that has kLive.
State seal(Node &node, Handle handle);

// Between the two steps, or after a fast leave: the node itself, and what curfew_leave reports.
curfew_report report_on(const Node &node, State state);
curfew_report describe(Node &node, State sealed);

// The last step, which may run observers. Returns true if the slot is the caller's to free, or to
// reuse unless it awaits its stop time.
bool finish_ending(Node &node, State sealed);

} // namespace curfew::core
