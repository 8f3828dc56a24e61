#include "core/check.h"

#include "core/verdict.h"

namespace curfew::core {
namespace {

// Rings are few and kept for good, so they go to the threads that really check a great deal.
constexpr uint32_t kRoundsBeforeOpening = 2048;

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

[[gnu::constructor]] void learn_length_of_tick() {
  if (timespec tick{}; clock_getres(CLOCK_MONOTONIC_COARSE, &tick) == 0) {
    const Duration length = std::max(time::to_nanoseconds(tick), time::kMillisecond);
    time::coarse_lag.store(time::saturating_multiply(length, time::kCoarseLagInTicks));
  }
}

// Has the ring watch for the deadline, if this thread has checked enough to deserve it.
void end_round(Thread &thread, Deadline deadline) {
  const bool deserved = thread.ring.get() != nullptr || ++thread.rounds >= kRoundsBeforeOpening;
  if (deserved) {
    thread.rounds = 0;
    if (thread.ring.open() != nullptr) {
      close_gate();
      thread.ring.arm(deadline + -kLead, time::now());
      try_open_gate(thread, deadline);
    }
  }
}

} // namespace

void review_scope(Node &scope) {
  const Node *outer = scope.outer.load();
  Node *const outer_cause = outer != nullptr ? outer->cause : nullptr;
  const Deadline due = due_with_parent(scope);
  if (outer_cause != nullptr || due == time::kLongAgo) {
    settle(scope.handle, time::kLongAgo, Caller::kReviewer);
  }
  scope.effective = std::min(due, outer != nullptr ? outer->effective : time::kNever);
  const bool stopped = scope.load().stopped();
  scope.cause = !stopped ? nullptr : outer_cause != nullptr ? outer_cause : &scope;
}

int review(Stack &stack) {
  stack.attention.store(0);
  close_gate(); // the deadline, or the clock itself, may have changed
  for (Node *scope = &stack.base; scope != current.top;) {
    scope = scope->above.load();
    review_scope(*scope);
  }
  follow_top(stack);
  return current.top->cause != nullptr ? to_errno(current.top->load().reason()) : 0;
}

// Scopes that were entered on the fast path inside a stopped one don't know of it yet.
void catch_up(Stack &stack) {
  const uint32_t attention = stack.attention.load();
  if (attention == Stack::kPoked) {
    review(stack);
  } else if (attention == Stack::kStopped) {
    Node *scope = current.top;
    while (scope->cause == nullptr && scope != &stack.base) {
      scope = scope->below;
    }
    while (scope != current.top) {
      scope = scope->above.load();
      review_scope(*scope);
    }
  }
}

void follow_top(Stack &stack) {
  const uint32_t wanted = current.top->cause != nullptr ? uint32_t{Stack::kStopped} : 0;
  if (uint32_t word = stack.attention.load(); word != wanted && word != Stack::kPoked) {
    stack.attention.compare_exchange_strong(word, wanted);
  }
  if (current.top->effective < current.covered) {
    close_gate();
  }
}

int check_attention(Stack &stack) {
  if (!stack.needs_attention()) {
    return 0;
  }
  if (!current.top->load().stopped()) {
    catch_up(stack);
  }
  return to_errno(current.top->load().reason());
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
    stack.attention.store(Stack::kPoked);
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
  thread.near = time::is_frozen() ? time::kLongAgo : now + time::coarse_lag.load();
  if (deadline.since(now) <= 2 * kLead || time::is_frozen()) {
    return deadline <= now ? check_at(stack, now) : 0;
  }
  if (!try_open_gate(thread, deadline) && thread.checks % kChecksInRound == 0) {
    end_round(thread, deadline);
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

int check_with_idle(Stack &stack, Deadline now, Handle idle_scope, Deadline idle_at) {
  if (idle_at <= now) {
    stop_idle(idle_scope, idle_at);
    review(stack);
  }
  return check_at(stack, now);
}

int check_blocked(Stack &stack, const char *call, Deadline idle_since) {
  const Deadline now = time::now();
  const IdleLimit idle = idle_since != time::kNever ? idle_limit() : IdleLimit{};
  return name_blocked_call(check_with_idle(stack, now, idle.scope, idle.end_from(idle_since)),
                           call);
}

} // namespace curfew::core
