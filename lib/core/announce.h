// Pushing stops and deadlines down the graph. The caller holds the node's lock, unless a function
// says otherwise. All of it is async-signal-safe.
#pragma once

#include "core/node.h"
#include "core/observer.h"

namespace curfew::core::graph {

// Gives an edge's child the parent's stop, or its deadline if that is earlier. Returns whether the
// child has changed, which is then for the caller to announce.
bool pass_down(const Link &link);

// Comes before a node is stopped under the lock. See await_announcement.
inline void begin_announcing(const Node &node) {
  // Published by the compare-and-swap that stops it.
  node.member.family.load()->announcing.store(true, kernel::relaxed);
}

// Tells everything that depends on a node that it has stopped, or that its deadline has come
// nearer. Observers that fall due join `runner`, or with none go to the library's thread.
// Idempotent.
void announce(Node &node, ObserverQueue *runner = nullptr);

// Stops a node whose deadline has come, starting from the ancestor that set that deadline.
void expire(Node &node);
void expire_if_due(Node &node);

// Returns what curfew_token_move does.
int move(Node &node, Deadline to);

// Without the lock, for whoever has set kBusy: announces the stop, now or soon.
void announce_without_waiting(Node &node);

} // namespace curfew::core::graph
