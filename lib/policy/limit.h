// A scope that a policy opens, and what its verdict means for the work inside.
#pragma once

#include "policy/policy.h"

namespace curfew::policy {

struct Limit {
  curfew_token scope = 0; // or the error from opening it
  Deadline start{};
  Duration budget = time::kForever;
  bool ran_out = false;   // set by close: this limit stopped, and none outside it
  bool overruled = false; // set by close: something else stopped it

  static Limit open(Duration budget, const char *key, curfew_token parent = 0,
                    bool interrupts_calls = false);

  // For when `scope` is an error.
  Outcome refusal() const;

  // Leaves the scope, and notes in `outcome` which limit stopped it, or that it is late.
  void close(Outcome &outcome, const Work &work, bool strict);

  // Runs `policy` inside, and closes.
  Pending run_and_close(const Policy *policy, Context context, bool strict);
};

// Whether work that is over by `now` ended after the current scope's deadline, or its cancel.
bool ended_late(const Summary &outcome, Deadline now);

// Turns a timeout into a cancel if the caller has cancelled, however late.
void prefer_callers_cancel(Outcome &outcome, const Work &work);

// If `outcome` is a timeout, lets `hook`, which may be null, hear of it and replace it.
void offer_fallback(Outcome &outcome, const Work &work, curfew_timeout_fn hook, void *context);

} // namespace curfew::policy
