// An attempt that runs on a pool or as a strand of its own, and that its caller may walk away from.
#pragma once

#include "policy/policy.h"
#include "policy/remote_cap.h"
#include "telemetry/trace.h"

// The job. It is the caller's until it is abandoned; from then on the caller's outcome and the
// worker each hold it, and the last to let go passes the result on.
struct curfew_abandoned : curfew::core::Job {
  curfew::policy::SharedWork::Ref work; // first, so that the argument and policy are released last
  curfew::policy::Context context;      // the caller's
  const curfew_policy *policy = nullptr;
  curfew::policy::ConcurrencyCap::Place place; // the worker's to give back
  curfew::policy::ConcurrencyCap::Place
      abandoned_place; // in its stead, if it has started without one
  curfew_token callers_scope = 0;
  curfew_token token = 0;
  curfew::telemetry::TraceParent trace;
  curfew_duration idle = 0;
  bool interrupts_calls = false;
  curfew::time::Deadline start{};
  curfew::policy::Outcome outcome;
  bool too_late = false; // the caller's scope had stopped when it came to its outcome
  curfew::kernel::Atomic<int> holders{2};
  void (*watcher)(void *, const curfew_result *) = nullptr;
  void *watcher_context = nullptr;
};

namespace curfew::policy {

// The caller's side of it. Once started, it must be ended with take or leave.
class Remote {
public:
  // `strategy` names who would walk away.
  Remote(const RemoteCap &allowance, const char *strategy)
      : allowance_(&allowance), strategy_(strategy) {}
  Remote() = default;

  // Runs `policy` under the current scope and until `deadline`, in the place that the allowance has
  // given. The context has shared work. Returns a success, or why it hasn't started.
  Outcome start(ConcurrencyCap::Place place, const Policy *policy, const Context &context,
                Deadline deadline = time::kNever);

  bool active() const { return job_ != nullptr; }
  bool done() const { return job_ != nullptr && job_->done(); }

  // Returns the attempt's outcome if it has finished. Otherwise cancels it, and returns `instead`
  // with the abandoned work attached.
  Outcome leave(Outcome instead, bool *finished = nullptr);

  // For one that is done. If that was after the caller's scope had stopped, it is luck that the
  // caller is still here, so the attempt is treated as abandoned.
  Outcome take();

private:
  core::Job::Phase stop_waiting();
  Outcome abandon(Outcome instead);

  const RemoteCap *allowance_ = nullptr;
  const char *strategy_ = nullptr;
  curfew_abandoned *job_ = nullptr;
};

// The worker's side.
Pending perform(curfew_abandoned &job, Context context);

// For a strand that has performed `job`: tells the caller, or passes the outcome on if that has
// left.
void finish_strands_job(curfew_abandoned &job, Outcome outcome);

curfew_abandoned_counts count_abandoned();

} // namespace curfew::policy
