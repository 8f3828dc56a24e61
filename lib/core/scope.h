// Entering and leaving scopes. The usual case is inline here: one clock reading, a few stores and
// one compare-and-swap, with no lock, allocation or system call.
#pragma once

#include "core/anchor.h"
#include "core/thread.h"
#include "core/verdict.h"
#include "telemetry/probe.h"

namespace curfew::core {

// These return what curfew_enter and curfew_leave do, for checked arguments.
int64_t enter_slowly(Deadline now, Deadline deadline, const curfew_scope_opts &options);
int leave_slowly(Handle scope, curfew_report *report);

// Puts the slot for a scope without options on top of the stack, or returns null if that takes the
// slow path. This comes before the clock is read: what follows a reading can't overlap with it.
inline Node *try_push() {
  Node *slot = current.top != nullptr ? current.top->above.load(kernel::relaxed) : nullptr;
  if (slot == nullptr || slot->handle.is_last() || current.top->interrupt || telemetry::active())
      [[unlikely]] {
    return nullptr;
  }
  slot->effective = current.top->effective;
  current.top = slot;
  return slot;
}

// For a scope that has just opened: closes the gate if need be, and expires it if it has no time.
[[gnu::cold]] int64_t watch_new_scope(Node &slot);

// Opens the slot on top of the stack, whose `effective` is what it inherits.
inline int64_t open_top(Node &slot, Deadline now, Deadline deadline, uint64_t flags = 0) {
  const Deadline effective = std::min(deadline, slot.effective);
  slot.effective = effective;
  const Handle handle = slot.open(now, deadline, flags);
  if (effective <= now || effective < current.covered) [[unlikely]] {
    return watch_new_scope(slot);
  }
  return handle.value();
}

// The same with a parent that this thread has an anchor on, and that has time left. Otherwise it
// takes the slot off the stack again, and returns 0.
inline int64_t try_open_top_under(curfew_token parent, Node &slot, Deadline now,
                                  Deadline deadline) {
  if (Anchor *anchor = join_known_anchor(Handle::from(parent), current.stack)) [[likely]] {
    const Deadline given = anchor->parent->due();
    if (anchor->parent->load().is_running(Handle::from(parent)) && given > now) [[likely]] {
      set_parent(slot, *anchor);
      slot.given_parent = parent;
      slot.effective = std::min(slot.effective, given);
      return open_top(slot, now, deadline, State::kAnchored);
    }
    leave_anchor(*anchor);
  }
  current.top = slot.below;
  return 0;
}

// Leaves the innermost scope if nothing has happened to it. Returns its slot, or null.
inline Node *try_leave_quietly(Handle scope) {
  Node *node = current.top;
  if (node == nullptr || node->handle != scope || current.stack->needs_attention() ||
      telemetry::active()) [[unlikely]] {
    return nullptr;
  }
  // Popped first, so that the next enter doesn't wait for a store behind the locked instruction.
  current.top = node->below;
  const uint64_t anchored = node->given_parent != 0 ? uint64_t{State::kAnchored} : 0;
  if (!node->try_replace({State::open(scope).bits | anchored}, scope.generation())) [[unlikely]] {
    current.top = node;
    return nullptr;
  }
  if (anchored != 0) {
    node->given_parent = 0;
    node->parent.store(nullptr, kernel::release); // as in Node::clear
    leave_anchor(*node->anchor);
  }
  return node;
}

// Leaves `scope` and everything inside it, if it is open on this thread.
void unwind(Handle scope);

// Leaves every scope and gives the slots back.
void dismantle(Stack &stack);

} // namespace curfew::core
