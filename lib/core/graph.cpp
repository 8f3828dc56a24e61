#include "core/graph.h"

#include "core/stack.h"
#include "core/token_fd.h"
#include "kernel/fork.h"
#include "kernel/lock.h"

#include <pthread.h>

namespace curfew::core::graph {
namespace {

constinit kernel::Lock the_lock;
constinit Atomic<Node *> deferred{nullptr};
constinit SlotTable<Link> links;

// Loses only to a signal handler's cancel, which announces itself.
void mark_stopped(Node &node, int reason, Deadline at) {
  for (State state = node.load(); !state.stopped();) {
    if (node.replace(state, state.bits | static_cast<uint64_t>(reason) << State::kReasonShift)) {
      node.stopped_at.store(at);
      return;
    }
  }
}

// Brings a node up to date with its parents. Returns whether that changed it.
bool inherit(Node &node) {
  if (node.load().stopped()) {
    return false;
  }
  Deadline inherited = time::kNever;
  Deadline stop_time = time::kNever;
  int reason = CURFEW_REASON_NONE;
  for (const Link *link = node.parents; link != nullptr; link = link->next_parent) {
    const State parent = link->parent->load();
    const Deadline ends = parent.stopped() ? link->parent->stop_time() : link->parent->due();
    if (link->after_grace) {
      inherited = std::min(inherited, ends + std::max<Duration>(node.grace, 0));
    } else if (!parent.stopped()) {
      inherited = std::min(inherited, ends);
    } else if (ends < stop_time) {
      stop_time = ends;
      reason = parent.reason();
    }
  }
  const Deadline was_due = node.due();
  node.inherited.store(inherited);
  if (reason == CURFEW_REASON_NONE) {
    return node.due() != was_due;
  }
  // The first reason stays, even if it was a deadline that nobody had noticed.
  const bool expired_first = node.due() < stop_time;
  mark_stopped(node, expired_first ? CURFEW_REASON_TIMEOUT : reason,
               std::min(node.due(), stop_time));
  return true;
}

void attach(Link &link, Node &child) {
  link.child = &child;
  link.next_parent = std::exchange(child.parents, &link);
  link.parent->children.push_back(link);
}

void link_enclosing(Node &scope, Node &enclosing, bool after_grace) {
  scope.to_enclosing.parent = &enclosing;
  scope.to_enclosing.after_grace = after_grace;
  attach(scope.to_enclosing, scope);
}

void inherit_and_announce(Node &node) {
  if (inherit(node)) {
    announce(node);
  }
}

bool unneeded(const Node &node) {
  return !node.load().has(State::kLive | State::kBusy) && !node.held && node.children.empty();
}

void unlink_parents(Node &node, WorkList &orphaned) {
  for (Link *link = std::exchange(node.parents, nullptr); link != nullptr;) {
    Link &edge = *std::exchange(link, link->next_parent);
    edge.parent->children.remove(edge);
    if (unneeded(*edge.parent)) {
      orphaned.add(*edge.parent);
    }
    if (&edge != &node.to_enclosing) {
      links.release(edge.index);
    }
  }
}

// Takes an unneeded node out of the graph, and recycles the ancestors that only it was keeping.
void remove(Node &node) {
  WorkList orphaned;
  unlink_parents(node, orphaned);
  while (Node *ancestor = orphaned.take()) {
    unlink_parents(*ancestor, orphaned);
    nodes.recycle(ancestor->handle);
  }
}

// For a node that was stopped without the lock. If that was for a deadline that it inherits, the
// ancestor that set it stops too, so that reports name it.
void announce_claimed(Node &node) {
  const bool timed_out = node.load().reason() == CURFEW_REASON_TIMEOUT;
  for (const Link *link = node.parents; timed_out && link != nullptr; link = link->next_parent) {
    if (!link->after_grace && link->parent->due() <= node.stop_time()) {
      expire(*link->parent);
    }
  }
  announce(node);
  finish_stop(node);
}

void announce_deferred() {
  for (Node *node = deferred.exchange(nullptr); node != nullptr;) {
    announce_claimed(*std::exchange(node, node->next_deferred));
  }
}

void in_forked_child() {
  forget_observers();
  deferred.store(nullptr);
  renew_token_fds();
  // Finish the cancels of threads that didn't come along.
  nodes.for_each([](Node &node) {
    const State state = node.load();
    if (state.has(State::kBusy) && state.has(State::kShared)) {
      announce_claimed(node);
    } else if (state.has(State::kBusy)) {
      poke_owner(node);
      node.state.fetch_and(~uint64_t{State::kBusy});
    }
  });
  Lock::unlock();
}

[[gnu::constructor(kernel::kForkGraph)]] void register_fork_handlers() {
  pthread_atfork(Lock::lock, Lock::unlock, in_forked_child);
}

} // namespace

void Lock::lock() { the_lock.lock(); }

void Lock::unlock() {
  the_lock.unlock();
  while (deferred.load() != nullptr && the_lock.try_lock()) {
    announce_deferred();
    the_lock.unlock();
  }
}

void announce_without_waiting(Node &node) {
  node.next_deferred = deferred.load();
  while (!deferred.compare_exchange_weak(node.next_deferred, &node)) {
  }
  if (the_lock.try_lock()) {
    Lock::unlock();
  }
}

Node *share(Handle handle) {
  Node *node = find_node(handle);
  if (node == nullptr) {
    return nullptr;
  }
  State state = node->load();
  do {
    if (!state.is_open(handle)) {
      return nullptr;
    }
    if (state.has(State::kShared)) {
      return node;
    }
  } while (!node->replace(state, state.bits | State::kShared));

  // Its owner can't leave it now, so the scopes around it stand still.
  Node *outermost = node;
  for (Node *outer = node->outer.load(); outer != nullptr; outer = outer->outer.load()) {
    const State was{outer->state.fetch_or(State::kShared)};
    link_enclosing(*outermost, *outer, false);
    if (was.has(State::kShared)) {
      break;
    }
    outermost = outer;
  }
  for (Node *scope = outermost;; scope = scope->children.front()->child) {
    inherit_and_announce(*scope);
    if (scope == node) {
      return node;
    }
  }
}

int prepare_link(Handle parent, Link *&chain) {
  Node *node = share(parent);
  if (node == nullptr) {
    return bad_handle(parent);
  }
  const auto [link, index] = links.acquire();
  if (link == nullptr) {
    return -ENOMEM;
  }
  link->index = index;
  link->parent = node;
  link->next_parent = std::exchange(chain, link);
  return 0;
}

void discard_links(Link *chain) {
  while (chain != nullptr) {
    links.release(std::exchange(chain, chain->next_parent)->index);
  }
}

void attach_links(Node &child, Link *chain) {
  while (chain != nullptr) {
    attach(*std::exchange(chain, chain->next_parent), child);
  }
  inherit_and_announce(child);
}

void link_after_grace(Node &shield, Node &enclosing) {
  link_enclosing(shield, enclosing, true);
  inherit_and_announce(shield);
}

void announce(Node &node, ObserverQueue *runner) {
  WorkList changed;
  changed.add(node);
  while (Node *next = changed.take()) {
    poke_owner(*next);
    update_token_fd(*next);
    notify_observers(*next, runner);
    for (Link *link = next->children.front(); link != nullptr; link = link->sibling.next) {
      if (inherit(*link->child)) {
        changed.add(*link->child);
      }
    }
  }
}

void expire(Node &node) {
  Node *origin = &node;
  for (const Link *link = origin->parents; link != nullptr && !origin->load().stopped();) {
    if (!link->after_grace && link->parent->due() <= origin->due()) {
      origin = link->parent;
      link = origin->parents;
    } else {
      link = link->next_parent;
    }
  }
  mark_stopped(*origin, CURFEW_REASON_TIMEOUT, origin->due());
  announce(*origin);
}

void finish_stop(Node &node) {
  node.state.fetch_and(~uint64_t{State::kBusy});
  if (unneeded(node)) {
    remove(node);
    nodes.recycle(node.handle);
  }
}

bool let_go(Node &node) {
  node.held = false;
  if (!unneeded(node)) {
    node.owner.store(nullptr);
    return false;
  }
  remove(node);
  return true;
}

} // namespace curfew::core::graph
