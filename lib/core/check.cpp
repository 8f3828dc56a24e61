#include "core/check.h"

#include "core/verdict.h"

namespace curfew::core {
namespace {

// Arming the ring costs about as much as this many clock readings.
constexpr uint32_t kChecksBeforeArming = 256;
// Rings are few and kept for good, so they go to the threads that really check a lot.
constexpr uint32_t kChecksBeforeOpening = 16384;

// The ring's timeout is set this long before the deadline, and checks read the clock from then on.
// So the latency of the timer interrupt doesn't make a check late.
constexpr Duration kLead = 500 * time::kMicrosecond;

bool try_open_gate(Thread &thread, Deadline deadline) {
  kernel::Ring *ring = thread.ring.get();
  if (ring == nullptr) {
    return false;
  }
  if (ring->pending()) {
    close_gate();
    ring->collect();
  }
  const Deadline covered = thread.ring.due() + kLead;
  if (covered > deadline) {
    return false;
  }
  open_gate(ring->pending_word(), covered);
  return true;
}

} // namespace

int review(Stack &stack) {
  stack.attention.store(0);
  close_gate(); // the deadline, or the clock itself, may have changed
  if (!in_scope()) {
    return 0;
  }
  for (Node *node = stack.base.above;; node = node->above) {
    const Node *outer = node->outer.load();
    node->effective = std::min(node->due(), outer != nullptr ? outer->effective : time::kNever);
    if (node == current.top) {
      break;
    }
  }
  const int reason = settle(current.top->handle, time::kLongAgo);
  if (reason != CURFEW_REASON_NONE) {
    stack.attention.store(1);
  }
  return to_errno(reason);
}

int check_attention(Stack &stack) {
  if (!stack.needs_attention()) {
    return 0;
  }
  const State state = current.top->load();
  return state.stopped() ? to_errno(state.reason()) : review(stack);
}

int check_at(Stack &stack, Deadline now) {
  for (;;) {
    if (const int stopped = check_attention(stack)) {
      return stopped;
    }
    if (current.top->effective > now) {
      return 0;
    }
    // Either this stops the scope, or its deadline has just been moved.
    settle(current.top->handle, now);
    stack.attention.store(1);
  }
}

int check_and_open_gate() {
  if (current.stack == nullptr) {
    open_gate(&kLowered, time::kNever);
    return 0;
  }
  Stack &stack = *current.stack;
  Thread &thread = *current.thread;
  if (const int stopped = check_attention(stack)) {
    return stopped;
  }
  const Deadline deadline = current.top->effective;
  if (deadline == time::kNever) {
    open_gate(&kLowered, time::kNever);
    return 0;
  }
  const Deadline now = time::now();
  if (deadline.since(now) <= 2 * kLead || time::is_frozen()) {
    return deadline <= now ? check_at(stack, now) : 0;
  }
  const uint32_t enough = thread.ring.get() != nullptr ? kChecksBeforeArming : kChecksBeforeOpening;
  if (!try_open_gate(thread, deadline) && ++thread.clock_checks >= enough) {
    thread.clock_checks = 0;
    if (thread.ring.open() != nullptr) {
      close_gate();
      thread.ring.arm(deadline + -kLead, time::now());
    }
  }
  return 0;
}

Deadline current_deadline() {
  Stack *stack = current.stack;
  if (stack == nullptr) {
    return time::kNever;
  }
  return check_attention(*stack) != 0 ? current.top->stop_time() : current.top->effective;
}

IdleLimit idle_limit() {
  IdleLimit shortest;
  for (const Node *node = current.top; node != nullptr; node = node->outer.load()) {
    if (node->idle != 0 && node->idle <= shortest.length) {
      shortest = {node->idle, node->handle};
    }
  }
  return shortest;
}

int check_blocked(Stack &stack, const char *call, Deadline idle_since) {
  const Deadline now = time::now();
  const IdleLimit idle = idle_since != time::kNever ? idle_limit() : IdleLimit{};
  const Deadline idle_at = idle_since + std::max<Duration>(idle.length, 0);
  if (idle.length != time::kForever && idle_at <= now) {
    stop_idle(idle.scope, idle_at);
    review(stack);
  }
  return name_blocked_call(check_at(stack, now), call);
}

} // namespace curfew::core
