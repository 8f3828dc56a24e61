#include "core/graph.h"

#include "core/anchor.h"
#include "core/announce.h"
#include "core/prune.h"
#include "core/stack.h"

#include <curfew/scope.h>

namespace curfew::core::graph {
namespace {

void attach_own(Link &link, Node &parent, Node &child, bool after_grace) {
  link.index = Link::kInNode;
  attach(link, parent, child);
  link.after_grace = after_grace;
}

// Brings a node that has no dependants yet up to date with its parents.
void inherit(Node &node) {
  for (const Link *link = node.parents; link != nullptr; link = link->next_parent) {
    if (link->after_grace || !link->parent->load().stopped()) {
      pass_down(*link);
    }
  }
  if (const Link *link = first_stopped_parent(node)) {
    pass_down(*link);
  }
  // Either step may have stopped it, since a signal handler can stop a parent at any moment.
  if (node.load().stopped()) {
    poke_owner(node);
  }
}

// Shares one private node, whose enclosing scope is shared already, if its state is still `seen`.
// Until that is known, `enclosing` and `parent` may be those of some other life.
void bring_in(FamilyGuard &guard, Node &node, State seen, Node *enclosing, bool after_grace) {
  Node *const parent = node.parent.load();
  const auto unchanged = [&] { return node.load().bits == seen.bits; };
  if (enclosing != nullptr && parent != nullptr) {
    if (!guard.join(enclosing->member, parent->member, unchanged)) {
      return;
    }
  } else if (Node *only = enclosing != nullptr ? enclosing : parent; only == nullptr) {
    guard.found();
  } else if (!guard.lock(only->member)) {
    return;
  }
  // The family comes first, so that whoever sees kShared has a lock to take.
  if (!guard.admit(node.member)) {
    guard.lock(node.member); // to wait for the thread that was quicker
    return;
  }
  if (!node.try_replace(seen, seen.bits | State::kShared)) {
    dismiss(node.member);
    return;
  }
  if (enclosing != nullptr) {
    attach_own(node.to_enclosing, *enclosing, node, after_grace);
  }
  if (parent != nullptr) {
    attach_own(node.to_parent, *parent, node, false);
  }
  inherit(node);
  if (parent != nullptr) {
    node.parent.store(nullptr);
    leave_anchor(*node.anchor);
  }
}

// From the outside in, so that each step leaves the graph whole. The owner may be leaving and
// reusing these scopes meanwhile; what is read of them holds only if the innermost is still open.
void bring_in_with_outer_scopes(FamilyGuard &guard, Node &innermost, Handle handle) {
  Node *node = &innermost;
  for (int depth = 0; depth < CURFEW_DEPTH_MAX; ++depth) {
    Node *outer = node->outer.load();
    if (outer == nullptr || outer->load().has(State::kShared)) {
      break;
    }
    node = outer;
  }
  while (node != nullptr) {
    const State state = node->load();
    Node *outer = node->outer.load();
    if (!innermost.load().is_open(handle)) {
      return;
    }
    if (!state.has(State::kShared)) {
      bring_in(guard, *node, state, outer, false);
    } else {
      node = node != &innermost ? node->above.load() : nullptr;
    }
  }
}

bool unneeded(const Node &node) {
  return !node.load().has(State::kLive | State::kBusy) && !node.held && node.children.empty() &&
         node.anchors.empty();
}

// Fails if a signal handler expires the node just then; its errand comes back here.
bool take_out(Node &node, WorkList &orphans) {
  const State state = node.load();
  if (!unneeded(node) || state.has(State::kBusy) ||
      !node.try_replace(state, state.bits & ~uint64_t{State::kShared})) {
    return false;
  }
  while (Link *link = node.parents) {
    node.parents = link->next_parent;
    cut(*link, orphans);
  }
  dismiss(node.member);
  return true;
}

} // namespace

Node *share(FamilyGuard &guard, Handle handle) {
  Node *node = find_node(handle);
  while (node != nullptr) {
    const State state = node->load();
    if (!state.is_open(handle)) {
      break;
    }
    if (!state.has(State::kShared)) {
      bring_in_with_outer_scopes(guard, *node, handle);
    } else if (guard.lock(node->member) && node->load().is_open(handle)) {
      return node;
    }
  }
  return nullptr;
}

int link_to_parents(Node &child, std::span<const curfew_token> parents) {
  FamilyGuard guard;
  for (const curfew_token given : parents) {
    const Handle handle = Handle::from(given);
    if (given == 0) {
      continue;
    }
    Node *parent = share(guard, handle);
    const auto still_open = [&] { return parent->load().is_open(handle); };
    while (parent != nullptr && !child.load().has(State::kShared)) {
      if (guard.admit(child.member)) {
        child.state.fetch_or(State::kShared);
      } else {
        guard.lock(child.member); // someone who is late for its slot's last life will let go
        parent = share(guard, handle);
      }
    }
    if (parent == nullptr || !guard.join(child.member, parent->member, still_open)) {
      return bad_handle(handle);
    }
    Link *link = new_link();
    if (link == nullptr) {
      return -ENOMEM;
    }
    attach(*link, *parent, child);
  }
  inherit(child);
  return 0;
}

void link_after_grace(Node &shield, Node &enclosing) {
  FamilyGuard guard;
  share(guard, enclosing.handle);
  for (State state = shield.load(); !state.has(State::kShared); state = shield.load()) {
    bring_in(guard, shield, state, &enclosing, true);
  }
}

Link *new_link() {
  const auto [link, index] = take_slot(links, &ThreadCache::links);
  if (link != nullptr) {
    link->index = index;
  }
  return link;
}

void attach(Link &link, Node &parent, Node &child) {
  link.parent = &parent;
  link.child = &child;
  link.after_grace = false;
  link.next_parent = std::exchange(child.parents, &link);
  parent.children.push_back(link);
}

void cut(Link &link, WorkList &orphans) {
  link.parent->children.remove(link);
  if (unneeded(*link.parent)) {
    orphans.add(*link.parent);
  }
  if (link.index != Link::kInNode) {
    give_slot(links, &ThreadCache::links, link.index);
  }
}

void free_orphans(WorkList &orphans) {
  while (Node *node = orphans.take()) {
    if (take_out(*node, orphans)) {
      free_node(node->handle);
    }
  }
}

Link *first_stopped_parent(const Node &node) {
  Link *first = nullptr;
  for (Link *link = node.parents; link != nullptr; link = link->next_parent) {
    if (!link->after_grace && link->parent->load().stopped() &&
        (first == nullptr || link->parent->stop_time() < first->parent->stop_time())) {
      first = link;
    }
  }
  return first;
}

void free_if_unneeded(Node &node) {
  WorkList orphans;
  orphans.add(node);
  free_orphans(orphans);
}

bool let_go(Node &node) {
  node.held = false;
  WorkList orphans;
  if (!take_out(node, orphans)) {
    node.owner.store(nullptr);
    prune_ancestors(node);
    return false;
  }
  free_orphans(orphans);
  return true;
}

} // namespace curfew::core::graph
