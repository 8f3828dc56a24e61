// CURFEW_DEADLINE, through which a child learns what is left of the budget.
//
// It is written as "ms=4998;mono=81234567890123": the milliseconds left at the start, and the
// deadline in nanoseconds on CLOCK_MONOTONIC, which stays right however late it is read.
#pragma once

#include "kernel/memory.h"
#include "kernel/result.h"
#include "time/deadline.h"

namespace curfew::process {

// This process's own. It is never if the variable is unset or empty, or -EINVAL.
kernel::Result<time::Deadline> inherited_deadline();

// A child's environment: `base`, with CURFEW_DEADLINE no later than `deadline`.
class Environment {
public:
  Environment(const char *const *base, time::Deadline deadline);
  Environment(const Environment &) = delete;
  Environment &operator=(const Environment &) = delete;

  // Null if memory ran out.
  const char *const *entries() const { return entries_; }

private:
  char variable_[80]{};
  const char *const *entries_;
  kernel::SmallArray<const char *, 128> copy_;
};

} // namespace curfew::process
