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
  below.above.store(slot, kernel::release); // as in Node::clear
  if (slot != nullptr) {
    slot->below = &below;
    slot->outer.store(&below == &stack.base ? nullptr : &below, kernel::release);
  }
}

void remove_slot(Stack &stack, Node &below, Node *above) {
  insert_slot(stack, below, above);
  --stack.slots;
}

kernel::Result<Node *> next_slot(Stack &stack) {
  Node &top = *current.top;
  while (Node *spare = top.above.load()) {
    if (!spare->handle.is_last()) {
      return spare;
    }
    remove_slot(stack, top, spare->above.load());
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

int64_t open_with(Node &slot, Deadline now, Deadline deadline, const curfew_scope_opts &options) {
  uint64_t flags = 0;
  if (options.parent != 0) {
    auto anchor = join_live_parent(Handle::from(options.parent), current.stack);
    if (!anchor) {
      return anchor.error();
    }
    set_parent(slot, **anchor);
    slot.given_parent = options.parent;
    flags = State::kAnchored;
  }
  Node &below = *current.top;
  const bool shield = (options.flags & CURFEW_SCOPE_SHIELD) != 0;
  slot.set_name(options.name);
  slot.idle = options.idle;
  slot.grace = options.grace;
  slot.effective = shield ? deadline : std::min(deadline, below.effective);
  if (shield) {
    slot.outer.store(nullptr, kernel::release); // as in Node::clear
  }
  if ((options.flags & CURFEW_SCOPE_INTERRUPT) != 0) {
    slot.interrupt = {.style = InterruptRequest::Style::kErrors, .signal = 0, .depth = 0};
  } else if (below.interrupt) {
    slot.interrupt = below.interrupt.inherited(shield);
  }
  const bool has_options = shield || options.idle != 0 || slot.interrupt;
  current.top = &slot;
  const Handle handle = slot.open(now, deadline, has_options ? flags | State::kHasOptions : flags);
  if (options.grace != 0 && &below != &current.stack->base) {
    graph::link_after_grace(slot, below);
  }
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

// For a scope that has ended stopped: finds the outermost stopped scope that it sees, counting
// those whose deadlines have passed unnoticed.
void find_cause(Stack &stack, Node &node) {
  if (node.cause == nullptr) {
    review(stack);
  }
  const Deadline now = time::now();
  const Node *expired = nullptr;
  for (const Node *outer = node.cause->outer.load(); outer != nullptr && outer->effective <= now;
       outer = outer->outer.load()) {
    expired = outer;
  }
  if (expired != nullptr) {
    settle(expired->handle, now);
    review(stack);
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
  }
  catch_up(stack);
  const State sealed = seal(node, node.handle);
  if (sealed.stopped()) {
    find_cause(stack, node);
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

  // The slot is off the stack while its observers run, since they may enter scopes of their own.
  current.top = &below;
  remove_slot(stack, below, node.above.load());
  follow_top(stack);
  follow_interrupt_request();
  if (finish_ending(node, sealed)) {
    if (current.top == &below && stack.slots < CURFEW_DEPTH_MAX && !node.awaits_stop_time()) {
      node.clear();
      insert_slot(stack, node, below.above.load());
      insert_slot(stack, below, &node);
      ++stack.slots;
    } else {
      free_node(node.handle);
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
    catch_up(*current.stack); // it costs less to inherit a stop than to find one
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
  catch_up(stack);
  const int64_t scope = open_with(**slot, now, deadline, options);
  if (scope > 0) {
    review_scope(*current.top);
    follow_top(stack);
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
  for (Node *slot = stack.base.above.exchange(nullptr); slot != nullptr;) {
    free_node(std::exchange(slot, slot->above.load())->handle);
  }
  stack.slots = 0;
}

} // namespace curfew::core
