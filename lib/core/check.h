// Finding out whether the calling thread may carry on.
#pragma once

#include "core/thread.h"

namespace curfew::core {

// Brings one scope's effective deadline and verdict up to date with the enclosing scope's, which
// must be so already. It doesn't look for expiry.
void review_scope(Node &scope);

// Answers the attention word: reviews every scope, and clears the word unless the innermost has
// stopped. Returns 0, -ETIMEDOUT or -ECANCELED.
int review(Stack &stack);

// Reviews only the scopes that need it.
void catch_up(Stack &stack);

// Sets the attention word and the gate for another innermost scope, which has been reviewed.
void follow_top(Stack &stack);

// As review, but only if there is cause.
int check_attention(Stack &stack);

// The full answer at the time `now`. If it is 0, current.top->effective is after `now`.
int check_at(Stack &stack, Deadline now);

// Checks between two looks at whether the ring could do them instead. Arming it costs about as
// much.
inline constexpr uint32_t kChecksInRound = 512;

// The middle path of curfew_check, for a thread whose gate is closed.
inline bool passes_by_coarse_clock() {
  Thread *thread = current.thread;
  if (thread == nullptr || ++thread->checks % kChecksInRound == 0) [[unlikely]] {
    return false;
  }
  const Deadline deadline = current.top->effective;
  return !current.stack->needs_attention() && deadline > thread->near && deadline != time::kNever &&
         time::is_far_off(deadline);
}

// The slow path of curfew_check, which also tries to make the next call fast.
int check_and_open_gate();

// The calling thread's effective deadline.
Deadline current_deadline();

// The shortest idle limit among the visible scopes.
struct IdleLimit {
  Duration length = time::kForever;
  Handle scope{};

  Deadline end_from(Deadline since) const { return since + std::max<Duration>(length, 0); }
};
IdleLimit idle_limit();

// As check_at, for a wait that `idle_scope` allows until `idle_at`.
int check_with_idle(Stack &stack, Deadline now, Handle idle_scope, Deadline idle_at);

// If `result` is a stop, makes `call` the one that the scope's report names. Returns `result`.
inline int name_blocked_call(int result, const char *call) {
  if (result < 0 && current.top->blocked_call == nullptr) {
    current.top->blocked_call = call;
  }
  return result;
}

// Returns what curfew_check_blocked does.
int check_blocked(Stack &stack, const char *call, Deadline idle_since);

} // namespace curfew::core
