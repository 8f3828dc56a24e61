// How a private child holds on to its parent.
//
// A thread's first child of a parent puts an anchor on it, under the lock. Later ones only count
// themselves in that anchor, which no other thread's children use. The anchor is closed when the
// parent ends or the thread forgets it, and whoever makes it both closed and unused removes it.
#pragma once

#include "core/node.h"
#include "kernel/result.h"

namespace curfew::core {

// An anchor's state: a count of its slot's lives, above this flag and the number of its children.
inline constexpr uint64_t kAnchorOpen = uint64_t{1} << 31;
inline constexpr int kAnchorLifeShift = 32;

constexpr bool is_open_anchor(uint64_t state, uint32_t life) {
  return state >> (kAnchorLifeShift - 1) == (uint64_t{life} << 1 | 1);
}

[[gnu::cold]] void remove_anchor_soon(Anchor &anchor);

// Never waits.
inline void leave_anchor(Anchor &anchor) {
  if (static_cast<uint32_t>(anchor.state.fetch_sub(1)) == 1) [[unlikely]] {
    remove_anchor_soon(anchor);
  }
}

// Counts a child in an anchor that this thread has on `parent` already, or returns null. From here
// on a change to the parent pokes `stack`, so the caller looks at the parent afterwards.
inline Anchor *join_known_anchor(Handle parent, const Stack *stack) {
  if (thread_cache == nullptr) [[unlikely]] {
    return nullptr;
  }
  for (const KnownAnchor &known : thread_cache->known) {
    if (known.parent == parent && known.stack == stack) {
      Anchor &anchor = *known.anchor;
      // Looked at first: once its parent has ended, the anchor's slot may be anyone's.
      uint64_t state = known.node->load().is_open(parent) ? anchor.state.load() : 0;
      while (is_open_anchor(state, known.life)) {
        if (anchor.state.compare_exchange_weak(state, state + 1)) [[likely]] {
          return &anchor;
        }
      }
      break;
    }
  }
  return nullptr;
}

// The same, with a new anchor if need be. Fails with -ESTALE, -EINVAL or -ENOMEM.
kernel::Result<Anchor *> join_live_parent(Handle parent, Stack *stack);

// Makes a cleared slot that child. Its next life must be opened with State::kAnchored.
inline void set_parent(Node &child, Anchor &anchor) {
  child.anchor = &anchor;
  child.parent.store(anchor.parent, kernel::release); // as in Node::clear
}

// Closes the anchor, if it is still there. Never waits.
void forget_anchor(KnownAnchor &known);

// These need the node's lock.
void poke_anchored_scopes(const Node &parent); // async-signal-safe
void close_anchors(Node &ended);

} // namespace curfew::core
