// CURFEW_DEADLINE, through which a child learns what is left of the budget.
//
// It is written as "ms=4998;mono=81234567890123": the milliseconds left at the start, and the
// deadline in nanoseconds on CLOCK_MONOTONIC, which stays right however late it is read.
//
// A server that outlives the run keeps the variable, and hands it to all that it starts. So
// CURFEW_DEADLINE_RUN goes with it, as "MONO:LAG:PID_NAMESPACE:KEEPER:TICKS". The keeper lives
// exactly as long as the run, and fills in the last two: its pid, and a time since its start.
#pragma once

#include "kernel/memory.h"
#include "kernel/result.h"
#include "telemetry/traceparent.h"
#include "time/deadline.h"

#include <optional>

namespace curfew::process {

struct Inherited {
  time::Deadline deadline = time::kNever;
  // How long after the deadline the run that set it may take to send its signal. A run inside it
  // should wait that long, so as not to spoil its dump or send another signal first.
  time::Duration lag = 0;
  bool run_has_ended = false; // so that the variable's deadline doesn't count
};

// This process's own. The deadline is never if the variable is unset or empty. Fails with -EINVAL.
kernel::Result<Inherited> inherit();

// The strings before the null.
std::span<const char *const> span_of(const char *const *entries);

// A child's environment.
class Environment {
public:
  explicit Environment(const char *const *base);
  Environment(const Environment &) = delete;
  Environment &operator=(const Environment &) = delete;

  // Call at most one of these. They return 0 or -ENOMEM. The first makes the deadline no later than
  // `deadline`, and sets TRACEPARENT if there is a trace and the caller hasn't chosen another. The
  // second sets the deadline whatever it was, and sets `more` NAME=value strings too.
  int pass_on(time::Deadline deadline, const telemetry::TraceParent &trace, time::Duration lag = 0);
  int replace(time::Deadline deadline, time::Duration lag,
              std::initializer_list<const char *> more = {});

  const char *const *entries() const { return entries_; }
  bool needs_signature() const { return needs_signature_; } // see Plan::signs_deadline

private:
  const char *const *entries_;
  std::span<const char *const> base_;
  char variable_[80]{};
  char run_[112]{};
  char trace_[72]{};
  bool needs_signature_ = false;
  std::optional<kernel::SmallArray<const char *, 128>> copy_;
};

} // namespace curfew::process
