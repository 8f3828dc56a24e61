// Strategies: ways of making work obey the calling thread's scope. Each is a file of strategies/.
#pragma once

#include "policy/policy.h"

namespace curfew::policy {

struct Timeout;

// Called in the policy's own scope, which hasn't stopped yet.
using Enforce = Outcome(const Timeout &policy, const Context &context);

// The same, for a strategy that doesn't need the thread, so that a strand can suspend inside it.
using Begin = Pending(const Timeout &policy, Context context);

Begin cooperate, walk_away;
Enforce close_at_stop, interrupt, run_in_subprocess, auto_check, jump_out, run_registered;

struct Strategy {
  // Which of curfew_timeout_opts apply.
  enum Takes : unsigned { kInner = 1, kThreads = 2, kSignal = 4, kProcessOptions = 8 };

  const char *name;
  Enforce *enforce; // or null, with `begin`
  unsigned takes;
  curfew_strategy_fn registered = nullptr;
  void *context = nullptr;
  Begin *begin = nullptr;
};

inline constexpr Strategy kCooperative{
    .name = CURFEW_COOPERATIVE, .enforce = nullptr, .takes = Strategy::kInner, .begin = cooperate};

// Strategies last for good. Null if there is none of that name.
const Strategy *find_strategy(const char *name);

// These return what curfew_strategy_register and curfew_proceed do, for checked arguments.
int register_strategy(const char *name, curfew_strategy_fn fn, void *context);
int proceed(curfew_work &work);

// Jumps out of an auto-checked function if that is due.
void pass_check_point();

// For a strategy that makes system calls fail: once the scope has stopped, an error is its doing.
void blame_error_on_stop(Outcome &outcome);

inline constexpr const char *kCannotObserve = "the scope can't be watched: see curfew_observe";

} // namespace curfew::policy
