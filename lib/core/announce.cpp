#include "core/announce.h"

#include "core/anchor.h"
#include "core/graph.h"
#include "core/stack.h"
#include "core/token_fd.h"
#include "core/token_gate.h"

namespace curfew::core::graph {
namespace {

// Loses only to a signal handler, which announces its own stop.
void mark_stopped(Node &node, int reason, Deadline at) {
  begin_announcing(node);
  for (State state = node.load(); !state.stopped();) {
    if (node.replace(state, state.stopped_for(reason))) {
      node.set_stop_time(at);
      return;
    }
  }
}

// The deadline that an edge gives its child.
Deadline deadline_through(const Link &link) {
  const Node &parent = *link.parent;
  if (!link.after_grace) {
    return parent.due();
  }
  const Deadline ends = parent.load().stopped() ? parent.stop_time() : parent.due();
  return ends + std::max<Duration>(link.child->grace, 0);
}

// Tells whatever depends on the node itself, rather than on its children in the graph.
void tell_dependants(Node &node, ObserverQueue *runner) {
  close_token_gate(node);
  poke_owner(node);
  poke_anchored_scopes(node);
  update_token_fd(node);
  notify_observers(node, runner);
}

// Marks the nodes whose deadline may come from `moved`, and has their children count them. Their
// fds are kept from going off, since putting them all off can take longer than is left.
void hold_descendants(Node &moved) {
  WorkList reached;
  moved.marked = true;
  reached.add(moved);
  while (Node *node = reached.take()) {
    hold_token_fd(*node);
    for (Link *link = node->children.front(); link != nullptr; link = link->sibling.next) {
      Node &child = *link->child;
      ++child.awaited_parents;
      const bool follows =
          !child.load().stopped() && child.inherited.load() >= deadline_through(*link);
      if (follows && !std::exchange(child.marked, true)) {
        reached.add(child);
      }
    }
  }
}

// Works each of those out once, after the last of its marked parents.
void release_descendants(Node &moved) {
  WorkList ready;
  ready.add(moved);
  while (Node *node = ready.take()) {
    node->marked = false;
    const Deadline was_due = node->due();
    if (node != &moved) {
      Deadline inherited = time::kNever;
      for (const Link *link = node->parents; link != nullptr; link = link->next_parent) {
        inherited = std::min(inherited, deadline_through(*link));
      }
      node->inherited.store(inherited);
    }
    if (node == &moved || node->due() != was_due) {
      tell_dependants(*node, nullptr);
    } else {
      update_token_fd(*node);
    }
    for (const Link *link = node->children.front(); link != nullptr; link = link->sibling.next) {
      if (--link->child->awaited_parents == 0 && link->child->marked) {
        ready.add(*link->child);
      }
    }
  }
}

// If the stop was for a deadline that the node inherits, the ancestor that set it stops too, so
// that reports name it.
void announce_claimed(void *claimed) {
  Node &node = *static_cast<Node *>(claimed);
  begin_announcing(node);
  const bool timed_out = node.load().reason() == CURFEW_REASON_TIMEOUT;
  for (const Link *link = node.parents; timed_out && link != nullptr; link = link->next_parent) {
    Node &parent = *link->parent;
    if (!link->after_grace && !parent.load().stopped() && parent.due() <= node.stop_time()) {
      expire(parent);
    }
  }
  announce(node);
  node.state.fetch_and(~uint64_t{State::kBusy});
  free_if_unneeded(node);
}

} // namespace

bool pass_down(const Link &link) {
  Node &child = *link.child;
  if (child.load().stopped()) {
    return false;
  }
  const Deadline was_due = child.due();
  if (const State parent = link.parent->load(); parent.stopped() && !link.after_grace) {
    // The first reason stays, even if it was a deadline that nobody had noticed.
    const Deadline at = link.parent->stop_time();
    mark_stopped(child, was_due <= at ? CURFEW_REASON_TIMEOUT : parent.reason(),
                 std::min(was_due, at));
    return true;
  }
  const Deadline given = deadline_through(link);
  if (given < child.inherited.load()) {
    child.inherited.store(given);
  }
  return given < was_due;
}

void announce(Node &node, ObserverQueue *runner) {
  WorkList changed;
  changed.add(node);
  while (Node *next = changed.take()) {
    tell_dependants(*next, runner);
    for (Link *link = next->children.front(); link != nullptr; link = link->sibling.next) {
      if (pass_down(*link)) {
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

void expire_if_due(Node &node) {
  if (!node.load().stopped() && time::has_come(node.due())) {
    expire(node);
  }
}

int move(Node &node, Deadline to) {
  expire_if_due(node);
  if (node.load().stopped()) {
    return -EALREADY;
  }
  const Deadline from = node.due();
  if (std::min(to, node.inherited.load()) <= from) {
    node.deadline.store(to);
    announce(node);
    return 0;
  }
  // Whoever acts on the old deadline without the lock is told first. The move then stands only if
  // that deadline still hasn't come.
  Family &family = *node.member.family.load();
  family.moving_from.store(from);
  hold_descendants(node);
  const bool in_time = !time::has_come(from) && !node.load().stopped();
  if (in_time) {
    node.deadline.store(to);
  }
  release_descendants(node);
  family.moving_from.store(time::kNever);
  if (!in_time) {
    expire_if_due(node);
  }
  return in_time ? 0 : -EALREADY;
}

void announce_without_waiting(Node &node) {
  // The code that a handler has interrupted may be using the cache.
  ThreadCache *const cache = std::exchange(thread_cache, nullptr);
  node.announcement = {.run = announce_claimed, .arg = &node, .about = &node.member, .next = {}};
  run_without_waiting(node.announcement);
  thread_cache = cache;
}

} // namespace curfew::core::graph
