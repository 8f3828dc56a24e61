#include "policy/timeout.h"

namespace curfew::policy {

// The sockets belong to the attempt, which watches the scope that the context names.
Outcome close_at_stop(const Timeout &policy, const Context &context) {
  Context inside = context;
  inside.close_on = curfew_current();
  curfew_observer observer = 0;
  if (context.work->closer != nullptr) {
    const auto on_stop = [](void *given, int /*reason*/) {
      const Work &work = *static_cast<const Context *>(given)->work;
      work.closer(work.arg);
    };
    observer = curfew_observe(inside.close_on, on_stop, &inside);
    if (observer < 0) {
      return failure(static_cast<int>(observer), kCannotObserve);
    }
  }
  Outcome outcome = run(policy.inner, inside);
  // A policy inside can see the stop, and walk away, before the observer has had its turn.
  if (observer != 0 && curfew_unobserve(observer) == 0 && outcome.has(CURFEW_RESULT_ABANDONED) &&
      curfew_check() != 0) {
    context.work->closer(context.work->arg);
  }
  blame_error_on_stop(outcome);
  return outcome;
}

} // namespace curfew::policy
