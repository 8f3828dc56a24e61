#include "policy/remote.h"
#include "policy/timeout.h"

namespace curfew::policy {

Outcome walk_away(const Timeout &policy, const Context &context) {
  Remote remote;
  if (const int error = remote.start(*policy.pool, policy.inner, context)) {
    return failure(error, error == -EDEADLK ? kCannotWait : kNoWorker);
  }
  const int waited = remote.await(time::kNever, CURFEW_WALK_AWAY);
  return waited >= 0 ? remote.take()
                     : remote.leave(stop_or_failure(waited, kCannotWait), CURFEW_WALK_AWAY);
}

} // namespace curfew::policy
