// The policy that sets a limit and has a strategy enforce it.
#pragma once

#include "policy/remote_cap.h"
#include "policy/strategy.h"

namespace curfew::policy {

// What a call adds to its outermost timeout, so that the two need only one scope.
struct CallTerms {
  Duration budget = time::kForever;
  curfew_token parent = 0;
};

struct Timeout : Policy {
  const Strategy *strategy = &kCooperative;
  Duration budget = time::kForever;
  curfew_duration (*budget_for)(void *, const char *, void *) = nullptr;
  curfew_timeout_fn on_timeout = nullptr;
  bool strict = false;
  bool interrupts_calls = false;
  RemoteCap allowance;
  int signal = 0;
  Duration grace = 0;
  size_t cap = 0;

  Pending apply(Context given, CallTerms terms = {}) const;
};

Made make_timeout(Duration budget, const curfew_timeout_opts &options);

} // namespace curfew::policy
