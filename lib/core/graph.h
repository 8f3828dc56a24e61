// The graph of shared nodes: joining it, its edges, and leaving it.
//
// Each edge lies within one family (family.h), whose lock guards it. Unless a function here takes
// a guard, its caller holds that lock. Errands reach most of this from signal handlers.
//
// Invariant: a running shared scope is linked to its visible enclosing scope, which is shared too.
#pragma once

#include "core/node.h"

#include <span>

namespace curfew::core::graph {

// Walks use these lists, not recursion, because a chain of tokens can be any length.
class WorkList {
public:
  void add(Node &node) {
    if (!std::exchange(node.queued, true)) {
      list_.push_back(node);
    }
  }
  Node *take() {
    Node *node = list_.pop_front();
    if (node != nullptr) {
      node->queued = false;
    }
    return node;
  }

private:
  kernel::List<Node, &Node::work> list_;
};

// Brings a live node into the graph and locks it, so that it can't end. Null if it is stale.
Node *share(FamilyGuard &guard, Handle handle);

// These are for a node that has just been opened, and that nobody else knows of yet.
// Gives it those parents, skipping zeros. Returns 0, -ESTALE, -EINVAL or -ENOMEM.
int link_to_parents(Node &child, std::span<const curfew_token> parents);
// Starts a shield's grace when the enclosing scope stops.
void link_after_grace(Node &shield, Node &enclosing);

// A link from the table, or null.
Link *new_link();
void attach(Link &link, Node &parent, Node &child);
// Cuts an edge that the caller has taken off its child's list. A parent that nothing needs any
// more joins `orphans`.
void cut(Link &link, WorkList &orphans);
// Frees those, and the ancestors that only they were keeping.
void free_orphans(WorkList &orphans);

// The edge to the parent that stopped first, or null.
Link *first_stopped_parent(const Node &node);

// Frees the node if it has ended and nothing needs it.
void free_if_unneeded(Node &node);

// For a node that is being ended. Returns true if nothing needs it any more, and it is out of the
// graph and the caller's to reuse. Otherwise it goes back to the table after its last child.
bool let_go(Node &node);

} // namespace curfew::core::graph
