// Finding out whether the calling thread may carry on.
#pragma once

#include "core/thread.h"

namespace curfew::core {

// Answers the attention word: recomputes the effective deadlines, and clears the word unless the
// innermost scope has stopped. Doesn't look for expiry. Returns 0, -ETIMEDOUT or -ECANCELED.
int review(Stack &stack);

// As review, but only if there is cause.
int check_attention(Stack &stack);

// The full answer at the time `now`. If it is 0, current.top->effective is after `now`.
int check_at(Stack &stack, Deadline now);

// The slow path of curfew_check, which also tries to make the next call fast.
int check_and_open_gate();

// The calling thread's effective deadline.
Deadline current_deadline();

// The shortest idle limit among the visible scopes.
struct IdleLimit {
  Duration length = time::kForever;
  Handle scope{};
};
IdleLimit idle_limit();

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
