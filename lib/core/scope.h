// Entering and leaving scopes. The usual case is inline here: one clock reading, a few stores and
// one compare-and-swap, with no lock, allocation or system call.
#pragma once

#include "core/thread.h"
#include "telemetry/probe.h"

namespace curfew::core {

// These return what curfew_enter and curfew_leave do, for checked arguments.
int64_t enter_slowly(Deadline now, Deadline deadline, const curfew_scope_opts &options);
int leave_slowly(Handle scope, curfew_report *report);

// The slot in which a scope without options can open at once, or null.
inline Node *ready_slot(const Stack *stack, Deadline now, Deadline deadline) {
  Node *slot = stack != nullptr ? stack->top->above : nullptr;
  if (slot == nullptr || slot->handle.is_last() || telemetry::active()) [[unlikely]] {
    return nullptr;
  }
  slot->effective = std::min(deadline, stack->top->effective);
  return slot->effective > now ? slot : nullptr;
}

inline Handle push(Stack &stack, Node &slot, Deadline now, Deadline deadline) {
  stack.top = &slot;
  if (slot.effective < current.covered) {
    close_gate();
  }
  return slot.open(now, deadline);
}

// Leaves the innermost scope if nothing has happened to it. Returns its slot, or null.
inline Node *try_leave_quietly(Handle scope) {
  Stack *stack = current.stack;
  if (stack == nullptr || stack->top->handle != scope || stack->needs_attention() ||
      telemetry::active()) [[unlikely]] {
    return nullptr;
  }
  Node *node = stack->top;
  State untouched = State::open(scope);
  if (!node->replace(untouched, scope.generation())) [[unlikely]] {
    return nullptr;
  }
  stack->top = node->below;
  return node;
}

// Leaves `scope` and everything inside it, if it is open on this thread.
void unwind(Handle scope);

// Leaves every scope and gives the slots back.
void dismantle(Stack &stack);

} // namespace curfew::core
