// An attempt that runs on a pool, and that its caller may walk away from.
#pragma once

#include "core/pool.h"
#include "policy/policy.h"

// The job. It is the caller's until it is abandoned; from then on the caller's outcome and the
// worker each hold it, and the last to let go passes the result on.
struct curfew_abandoned : curfew::core::Job {
  curfew::policy::SharedWork::Ref work; // first, so that the argument is released last
  curfew::policy::Context context;
  const curfew_policy *policy = nullptr;
  curfew_token token = 0;
  curfew_duration idle = 0;
  curfew::time::Deadline start{};
  curfew::policy::Outcome outcome;
  curfew::kernel::Atomic<int> holders{2};
  void (*watcher)(void *, const curfew_result *) = nullptr;
  void *watcher_context = nullptr;
};

namespace curfew::policy {

// The caller's side of it. Once started, it must be ended with take or leave.
class Remote {
public:
  // Runs `policy` on `pool`, under the calling thread's scope and until `deadline`. The context has
  // shared work. Returns 0 or -errno.
  int start(core::Pool &pool, const Policy *policy, const Context &context,
            Deadline deadline = time::kNever);

  bool active() const { return job_ != nullptr; }
  bool done() const { return job_ != nullptr && job_->done(); }

  // Waits under the calling thread's scope, until `limit`. Returns what core::wait does.
  int await(Deadline limit, const char *call) const;

  // Returns the attempt's outcome if it has finished. Otherwise cancels it, and returns `instead`
  // with the abandoned work attached. `strategy` names who walks away.
  Outcome leave(Outcome instead, const char *strategy, bool *finished = nullptr);

  // For one that is done.
  Outcome take();

private:
  core::Pool *pool_ = nullptr;
  curfew_abandoned *job_ = nullptr;
};

inline constexpr const char *kNoWorker = "no thread could be had for the attempt";
inline constexpr const char *kCannotWait = "the caller can't wait here, as in a timer callback";

curfew_abandoned_counts count_abandoned();

} // namespace curfew::policy
