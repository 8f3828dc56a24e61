#include "core/scope.h"

#include "core/check.h"
#include "core/ending.h"
#include "core/graph.h"
#include "core/scope_events.h"
#include "core/verdict.h"
#include "kernel/sized.h"

namespace curfew::core {
namespace {

// Puts an idle slot on top of `below`, under whatever spare slots were there.
void insert_slot(Stack &stack, Node &below, Node *slot) {
  below.above = slot;
  if (slot != nullptr) {
    slot->below = &below;
    slot->outer.store(&below == &stack.base ? nullptr : &below);
  }
}

void remove_slot(Stack &stack, Node &below, Node *above) {
  insert_slot(stack, below, above);
  --stack.slots;
}

kernel::Result<Node *> next_slot(Stack &stack) {
  Node &top = *current.top;
  while (top.above != nullptr && top.above->handle.is_last()) {
    remove_slot(stack, top, top.above->above);
  }
  if (top.above != nullptr) {
    return top.above;
  }
  if (stack.slots == CURFEW_DEPTH_MAX) {
    return kernel::Error{-EOVERFLOW};
  }
  Node *slot = new_node();
  if (slot == nullptr) {
    return kernel::Error{-ENOMEM};
  }
  slot->owner.store(&stack);
  insert_slot(stack, top, slot);
  ++stack.slots;
  return slot;
}

Handle open_with(Node &slot, Deadline now, Deadline deadline, const curfew_scope_opts &options) {
  const bool shield = (options.flags & CURFEW_SCOPE_SHIELD) != 0;
  slot.set_name(options.name);
  slot.idle = options.idle;
  slot.grace = options.grace;
  slot.effective = shield ? deadline : std::min(deadline, current.top->effective);
  if (shield) {
    slot.outer.store(nullptr);
  }
  if ((options.flags & CURFEW_SCOPE_INTERRUPT) != 0) {
    slot.interrupt = {.style = InterruptRequest::Style::kErrors, .signal = 0, .depth = 0};
  } else if (current.top->interrupt) {
    slot.interrupt = current.top->interrupt.inherited(shield);
  }
  current.top = &slot;
  const bool has_options = shield || options.idle != 0 || slot.interrupt;
  return slot.open(now, deadline, has_options ? uint64_t{State::kHasOptions} : 0);
}

int64_t open_in_graph(Node &slot, Deadline now, Deadline deadline,
                      const curfew_scope_opts &options) {
  const graph::Guard guard;
  Link *parent = nullptr;
  if (options.parent != 0) {
    if (const int error = graph::prepare_link(Handle::from(options.parent), parent)) {
      return error;
    }
  }
  Node *enclosing = options.grace != 0 ? graph::share(current.top->handle) : nullptr;
  const Handle handle = open_with(slot, now, deadline, options);
  slot.given_parent = options.parent;
  graph::share(handle);
  if (enclosing != nullptr) {
    graph::link_after_grace(slot, *enclosing);
  }
  graph::attach_links(slot, parent);
  return handle.value();
}

// Why `scope` isn't the innermost scope of this thread.
int misplaced(Handle scope) {
  const Node *node = find_node(scope);
  if (node == nullptr || !node->load().is_open(scope)) {
    return bad_handle(scope);
  }
  const Stack *owner = node->owner.load();
  if (!node->load().is_open(scope)) {
    return -ESTALE;
  }
  if (owner == nullptr) {
    return -EINVAL;
  }
  return owner == current.stack ? -EBUSY : -EPERM;
}

// Brings the outer scopes of a stopped one up to date, so that the outermost can be named.
void settle_outward(const Node &node) {
  const Deadline now = time::now();
  const Node *outer = node.outer.load();
  while (outer != nullptr && settle(outer->handle, now) != CURFEW_REASON_NONE) {
    outer = outer->outer.load();
  }
}

int leave_top(Stack &stack, curfew_report *report) {
  Node &node = *current.top;
  Node &below = *node.below;
  if (Thread &thread = *current.thread; thread.call_timer.is_running_in(node.handle)) {
    thread.call_timer.end();
  }
  if (node.load().has(State::kLentOut)) {
    settle(node.handle, time::now());
  } else if (stack.needs_attention()) {
    settle(node.handle, time::kLongAgo);
  }
  const State sealed = seal(node, node.handle);
  if (sealed.stopped()) {
    settle_outward(node);
  }
  if (report != nullptr) {
    kernel::write_report(report, describe(node, sealed));
  }
  std::optional<FinishEvent> event;
  if (telemetry::active()) {
    event.emplace(node, sealed);
  }
  if (below.load().stopped()) {
    below.blocked_call = below.blocked_call != nullptr ? below.blocked_call : node.blocked_call;
    below.cut_short = below.cut_short || node.cut_short;
  }
  const bool was_shield = node.outer.load() == nullptr && &below != &stack.base;

  // The slot is off the stack while its observers run, since they may enter scopes of their own.
  current.top = &below;
  remove_slot(stack, below, node.above);
  if (was_shield || stack.needs_attention()) {
    review(stack);
  }
  follow_interrupt_request();
  if (finish_ending(node, sealed)) {
    if (current.top == &below && stack.slots < CURFEW_DEPTH_MAX) {
      node.clear();
      insert_slot(stack, node, below.above);
      insert_slot(stack, below, &node);
      ++stack.slots;
    } else {
      nodes.recycle(node.handle);
    }
  }
  if (event) {
    event->emit();
  }
  return to_errno(sealed.reason());
}

} // namespace

int64_t watch_new_scope(Node &slot) {
  if (slot.effective < current.covered) {
    close_gate();
  }
  if (slot.effective <= slot.start) {
    settle(slot.handle, slot.start);
  }
  return slot.handle.value();
}

int64_t enter_slowly(Deadline now, Deadline deadline, const curfew_scope_opts &options) {
  if (auto thread = this_thread(); !thread) {
    return thread.error();
  }
  Stack &stack = *current.stack;
  auto slot = next_slot(stack);
  if (!slot) {
    return slot.error();
  }
  const int64_t scope = options.parent != 0 || options.grace != 0
                            ? open_in_graph(**slot, now, deadline, options)
                            : open_with(**slot, now, deadline, options).value();
  if (scope > 0 && stack.needs_attention()) {
    review(stack);
  }
  if (scope > 0) {
    watch_new_scope(*current.top);
  }
  if (scope > 0 && telemetry::active()) {
    emit_start(*current.top);
  }
  if (const int error = scope > 0 ? follow_interrupt_request() : 0) {
    leave_top(stack, nullptr);
    return error;
  }
  return scope;
}

int leave_slowly(Handle scope, curfew_report *report) {
  Stack *stack = current.stack;
  if (!in_scope() || current.top->handle != scope) {
    return misplaced(scope);
  }
  return leave_top(*stack, report);
}

void unwind(Handle scope) {
  if (try_leave_quietly(scope) != nullptr) {
    return;
  }
  while (leave_slowly(scope, nullptr) == -EBUSY) {
    leave_top(*current.stack, nullptr);
  }
}

void dismantle(Stack &stack) {
  while (in_scope()) {
    leave_top(stack, nullptr);
  }
  for (Node *slot = std::exchange(stack.base.above, nullptr); slot != nullptr;) {
    nodes.recycle(std::exchange(slot, slot->above)->handle);
  }
  stack.slots = 0;
}

} // namespace curfew::core
