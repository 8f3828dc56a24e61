// One call, from its arguments to its result; and the process-wide default policy.
#pragma once

#include "policy/timeout.h"

namespace curfew::policy {

// The default policy's plain_budget.
extern constinit kernel::Atomic<Duration> default_plain_budget;

void set_default(const Policy *policy);

class Call {
public:
  // `options` must outlast it.
  Call(const Policy *policy, Duration budget, curfew_work_fn fn, void *arg,
       const curfew_call_opts &options);
  Call(const Call &) = delete;
  Call &operator=(const Call &) = delete;
  // Releases the argument, unless abandoned work still has it.
  ~Call();

  // Makes the call, in the current scope. One of the two is null.
  Pending begin(curfew_strand *strand, Frames *frames);

  // Takes what `begin` came to, and returns what curfew_call does.
  int finish(Outcome outcome, curfew_result *result) const;

private:
  PolicyRef by_default_;
  const Policy *policy_;
  Duration budget_;
  const curfew_call_opts &options_;
  Work work_;
  SharedWork::Ref shared_;
};

// Returns 0 if `result` is null or can be filled in.
int check_result(const curfew_result *result);

// Fills in a checked result, and returns what curfew_call does.
int deliver(Outcome outcome, const char *key, curfew_result *result);

// Returns what curfew_call does.
int call(const Policy *policy, Duration budget, curfew_work_fn fn, void *arg,
         const curfew_call_opts *opts, curfew_result *result);

} // namespace curfew::policy
