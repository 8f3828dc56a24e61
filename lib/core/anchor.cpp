#include "core/anchor.h"

#include "core/graph.h"
#include "core/stack.h"

namespace curfew::core {
namespace {

constexpr uint64_t children_in(uint64_t state) { return state % kAnchorOpen; }
constexpr uint32_t life_in(uint64_t state) {
  return static_cast<uint32_t>(state >> kAnchorLifeShift);
}

void remove_anchor(Anchor &anchor) {
  anchor.parent->anchors.remove(anchor);
  give_slot(anchors, &ThreadCache::anchors, anchor.index);
}

bool is_still_open(const KnownAnchor &known) {
  return known.anchor != nullptr && is_open_anchor(known.anchor->state.load(), known.life);
}

// A closed one if there is one, so that parents that come and go don't push out those that stay.
KnownAnchor &place_for_anchor(ThreadCache &cache) {
  for (KnownAnchor &known : cache.known) {
    if (!is_still_open(known)) {
      return known;
    }
  }
  KnownAnchor &oldest = cache.known[cache.next_known++ % std::size(cache.known)];
  forget_anchor(oldest);
  return oldest;
}

} // namespace

void remove_anchor_soon(Anchor &anchor) {
  const auto remove = [](void *unused) {
    Node &parent = *static_cast<Anchor *>(unused)->parent;
    remove_anchor(*static_cast<Anchor *>(unused));
    graph::free_if_unneeded(parent);
  };
  anchor.removal = {.run = remove, .arg = &anchor, .about = &anchor.parent->member, .next = {}};
  run_without_waiting(anchor.removal);
}

kernel::Result<Anchor *> join_live_parent(Handle parent, Stack *stack) {
  if (Anchor *known = join_known_anchor(parent, stack)) {
    return known;
  }
  ThreadCache *cache = own_thread_cache();
  KnownAnchor *place = cache != nullptr ? &place_for_anchor(*cache) : nullptr;
  FamilyGuard guard;
  Node *node = graph::share(guard, parent);
  if (node == nullptr) {
    return kernel::Error{bad_handle(parent)};
  }
  const auto [anchor, index] = take_slot(anchors, &ThreadCache::anchors);
  if (anchor == nullptr) {
    return kernel::Error{-ENOMEM};
  }
  const uint32_t life = life_in(anchor->state.load()) + 1;
  anchor->index = index;
  anchor->parent = node;
  anchor->stack = stack;
  // Partner: whoever next takes the lock, or is handed the child.
  anchor->state.store(uint64_t{life} << kAnchorLifeShift | (place != nullptr ? kAnchorOpen : 0) | 1,
                      kernel::release);
  node->anchors.push_back(*anchor);
  if (place != nullptr) {
    *place = {.parent = parent, .stack = stack, .node = node, .anchor = anchor, .life = life};
  }
  return anchor;
}

void forget_anchor(KnownAnchor &known) {
  const KnownAnchor was = std::exchange(known, {});
  uint64_t state = was.anchor != nullptr ? was.anchor->state.load() : 0;
  while (is_open_anchor(state, was.life)) {
    if (was.anchor->state.compare_exchange_weak(state, state & ~kAnchorOpen)) {
      if (children_in(state) == 0) {
        remove_anchor_soon(*was.anchor);
      }
      return;
    }
  }
}

void poke_anchored_scopes(const Node &parent) {
  for (Anchor *anchor = parent.anchors.front(); anchor != nullptr; anchor = anchor->sibling.next) {
    if (anchor->stack != nullptr && children_in(anchor->state.load()) != 0) {
      anchor->stack->poke();
    }
  }
}

void close_anchors(Node &ended) {
  for (Anchor *next = ended.anchors.front(); next != nullptr;) {
    Anchor &anchor = *std::exchange(next, next->sibling.next);
    if (static_cast<uint32_t>(anchor.state.fetch_and(~kAnchorOpen)) == kAnchorOpen) {
      remove_anchor(anchor);
    }
  }
}

} // namespace curfew::core
