#include "core/thread.h"
#include "policy/attempt.h"
#include "policy/timeout.h"

struct curfew_work {
  const curfew_policy *inner;
  const curfew::policy::Context &context;
  curfew::kernel::Atomic<bool> begun{false};
  curfew::policy::Outcome outcome{};
};

namespace curfew::policy {

int proceed(curfew_work &work) {
  if (work.begun.exchange(true)) {
    return -EALREADY;
  }
  if (auto thread = core::this_thread(); !thread) {
    work.outcome = failure(thread.error(), "the strategy's thread can't use the library");
  } else {
    work.outcome = run(work.inner, work.context);
  }
  return work.outcome.status();
}

Outcome run_registered(const Timeout &policy, const Context &context) {
  const curfew_token scope = curfew_current();
  curfew_work work{.inner = policy.inner, .context = context};
  const int code = policy.strategy->registered(policy.strategy->context, &work);
  leave_scopes_inside(scope);
  if (!work.begun.load() && code >= 0) {
    return failure(-EINVAL, "the strategy reported success without calling curfew_proceed");
  }
  if (code < 0 && code != work.outcome.status()) {
    work.outcome.value = {};
    work.outcome.reason = CURFEW_REASON_NONE;
    work.outcome.flags &= CURFEW_RESULT_ABANDONED;
    work.outcome.set_code(code);
  }
  return std::move(work.outcome);
}

} // namespace curfew::policy
