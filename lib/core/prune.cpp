#include "core/prune.h"

#include "core/graph.h"

namespace curfew::core::graph {
namespace {

// A stopped node has nothing more to hear; it only has to be able to name its cause.
void cut_all_but(Link &kept, WorkList &orphans) {
  for (Link *next = std::exchange(kept.child->parents, &kept); next != nullptr;) {
    Link &link = *std::exchange(next, next->next_parent);
    if (&link != &kept) {
      cut(link, orphans);
    }
  }
  kept.next_parent = nullptr;
}

// All that such a node passes on is a deadline that can't move, and what its own parents do.
bool only_relays(const Link &link) {
  const State state = link.parent->load();
  return !link.after_grace && !state.has(State::kLive) && !state.stopped();
}

// Makes an ended node's parents those of its ended parents. Of these it keeps the one with the
// earliest deadline, which a report may have to name. The work is in proportion to the number of
// parents that it began with; one that has too many of its own stays as it is.
class Bypass {
public:
  explicit Bypass(Node &node) : node_(node) {}

  void run() {
    for (Link *next = std::exchange(node_.parents, nullptr); next != nullptr;) {
      consider(*std::exchange(next, next->next_parent));
      allowance_ += 2;
    }
    while (Link *link = pending_) {
      pending_ = link->next_parent;
      const bool bypassed = copy_parents_of(*link->parent);
      sort_out(*link, bypassed);
    }
    if (earliest_ != nullptr) {
      keep(*earliest_);
    }
    for (const Link *link = node_.parents; link != nullptr; link = link->next_parent) {
      link->parent->marked = false;
    }
    while (Link *link = dropped_) {
      dropped_ = link->next_parent;
      link->parent->marked = false;
      cut(*link, orphans_);
    }
    free_orphans(orphans_);
  }

private:
  void keep(Link &link) { link.next_parent = std::exchange(node_.parents, &link); }
  void drop(Link &link) { link.next_parent = std::exchange(dropped_, &link); }

  void consider(Link &link) {
    if (!link.after_grace && std::exchange(link.parent->marked, true)) {
      drop(link);
    } else if (only_relays(link)) {
      link.next_parent = std::exchange(pending_, &link);
    } else {
      keep(link);
    }
  }

  bool copy_parents_of(const Node &relay) {
    size_t count = 0;
    for (const Link *link = relay.parents; link != nullptr; link = link->next_parent) {
      if (link->after_grace || ++count > allowance_) {
        return false;
      }
    }
    allowance_ -= count;
    for (const Link *link = relay.parents; link != nullptr; link = link->next_parent) {
      Link *copy = link->parent->marked ? nullptr : new_link();
      if (copy != nullptr) {
        attach(*copy, *link->parent, node_);
        node_.parents = copy->next_parent;
        consider(*copy);
      } else if (!link->parent->marked) {
        return false;
      }
    }
    return true;
  }

  // On a tie the outer one stays, and those are met later.
  void sort_out(Link &link, bool bypassed) {
    const Deadline deadline = link.parent->deadline.load();
    const Node &rival = earliest_ != nullptr ? *earliest_->parent : node_;
    if (!bypassed) {
      keep(link);
    } else if (deadline == time::kNever || deadline > rival.deadline.load()) {
      drop(link);
    } else if (Link *beaten = std::exchange(earliest_, &link)) {
      drop(*beaten);
    }
  }

  Node &node_;
  size_t allowance_ = 8; // edges that may still be looked at
  Link *pending_ = nullptr;
  Link *dropped_ = nullptr;
  Link *earliest_ = nullptr;
  WorkList orphans_;
};

} // namespace

Node &find_first_cause(Node &stopped) {
  WorkList orphans;
  Node *cause = &stopped;
  while (Link *link = first_stopped_parent(*cause)) {
    cut_all_but(*link, orphans);
    cause = link->parent;
  }
  for (Node *node = &stopped; node != cause && node->parents->parent != cause;) {
    Link &link = *std::exchange(node->parents, nullptr);
    Node &skipped = *link.parent;
    skipped.children.remove(link);
    orphans.add(skipped);
    attach(link, *cause, *std::exchange(node, &skipped));
  }
  free_orphans(orphans);
  return *cause;
}

void prune_ancestors(Node &ended) {
  if (ended.load().stopped()) {
    find_first_cause(ended);
  } else if (ended.parents != nullptr) {
    Bypass(ended).run();
  }
}

} // namespace curfew::core::graph
