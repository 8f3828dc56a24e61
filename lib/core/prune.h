// Shortening the way from a node to the ancestors that matter, so that chains of ended or stopped
// tokens cost neither memory nor time. The caller holds the node's lock.
#pragma once

#include "core/node.h"

namespace curfew::core::graph {

// The outermost stopped ancestor of a stopped node, or the node itself. Every node on the way is
// left with that one as its only parent.
Node &find_first_cause(Node &stopped);

// For a node that has ended, but that its children still need.
void prune_ancestors(Node &ended);

} // namespace curfew::core::graph
