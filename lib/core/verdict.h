// Deciding a node's one verdict. For private nodes all of this is lock-free.
#pragma once

#include "core/node.h"
#include "kernel/result.h"

namespace curfew::core {

enum class Caller {
  kThread,
  kSignalHandler,
  kReviewer, // the owner of a scope, who needs no poke to learn the answer
};

// Returns the reason for which a node has stopped, or CURFEW_REASON_NONE, or a negative errno for
// a bad handle. On the way it records what the node has missed: the stop of an enclosing scope or a
// parent, or a deadline not after `now`. Pass kLongAgo to leave the clock out of it.
int settle(Handle handle, Deadline now, Caller caller = Caller::kThread);

// The earliest deadline of a node and the parent that it looks up at, or kLongAgo if that parent
// has stopped. If the node is shared meanwhile, it has inherited all that by the time it lets go.
inline Deadline due_with_parent(const Node &node) {
  const Node *parent = node.parent.load();
  if (parent == nullptr) [[likely]] {
    return node.due();
  }
  const Deadline given = parent->load().stopped() ? time::kLongAgo : parent->due();
  return node.parent.load() == parent ? std::min(given, node.due()) : node.due();
}

// As settle at the present time, but the exact clock is read only near a deadline.
int settle_now(Handle handle);

// The usual answer to that, for a node outside any scope.
[[gnu::always_inline]] inline bool is_surely_running(Handle handle) {
  const Node *node = find_node(handle);
  if (node == nullptr) [[unlikely]] {
    return false;
  }
  const State state = node->load();
  if (!state.is_running(handle) || node->outer.load() != nullptr) [[unlikely]] {
    return false;
  }
  const Deadline due = due_with_parent(*node);
  return node->load().bits == state.bits && time::is_far_off(due);
}

// Returns what curfew_cancel does.
int cancel(Handle handle, int reason, Caller caller = Caller::kThread);

// Times a scope out for having been idle, unless something else has stopped it first.
void stop_idle(Handle scope, Deadline at, Caller caller = Caller::kThread);

// The earliest deadline that a node obeys, or when it stopped.
kernel::Result<Deadline> effective_deadline(Handle handle);

// Returns what curfew_token_move does.
int move_deadline(Handle handle, Deadline to);

} // namespace curfew::core
