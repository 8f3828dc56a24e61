// The graph of shared nodes, down which stops and deadlines are pushed.
//
// One lock guards it. Private scopes never take it, and no user code runs under it. A signal
// handler doesn't wait for it, but leaves its node for the holder to announce on the way out, so
// everything that announce() reaches must be async-signal-safe.
//
// Invariant: a shared scope is linked to its visible enclosing scope, which is shared too.
#pragma once

#include "core/node.h"
#include "core/observer.h"

namespace curfew::core::graph {

struct Lock {
  static void lock();
  static void unlock();
};

class Guard : public Lock {
public:
  Guard() { lock(); }
  ~Guard() { unlock(); }
  Guard(const Guard &) = delete;
  Guard &operator=(const Guard &) = delete;
};

// For whoever set kBusy on a shared node without the lock: announces it, now or soon.
// Async-signal-safe.
void announce_without_waiting(Node &node);

// The rest need the lock.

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

// Brings a live node into the graph, where it can't end while the lock is held. Null if stale.
Node *share(Handle handle);

// Edges are made in two steps, so that a failure changes nothing. They are chained by next_parent.
// Adds an edge from `parent` to the chain; returns 0, -ESTALE, -EINVAL or -ENOMEM.
int prepare_link(Handle parent, Link *&chain);
void discard_links(Link *chain);
// Gives a newly shared node those parents.
void attach_links(Node &child, Link *chain);

// Starts a shared shield's grace when `enclosing`, which is shared too, stops.
void link_after_grace(Node &shield, Node &enclosing);

// Tells everything that depends on a node that it has stopped, or that its deadline has moved.
// Observers that fall due join `runner`, or with none the library thread's queue. Idempotent.
void announce(Node &node, ObserverQueue *runner = nullptr);

// Stops a node whose deadline has come, starting from the ancestor that set that deadline.
void expire(Node &node);

// Clears kBusy after the announcement.
void finish_stop(Node &node);

// For an ended node. Returns true if nothing needs it any more, and it is out of the graph and the
// caller's to reuse. Otherwise it goes back to the table by itself, after its last child.
bool let_go(Node &node);

} // namespace curfew::core::graph
