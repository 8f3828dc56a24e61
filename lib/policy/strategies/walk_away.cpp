#include "policy/remote.h"
#include "policy/timeout.h"

namespace curfew::policy {

Pending walk_away(const Timeout &policy, Context context) {
  Remote remote(policy.allowance, CURFEW_WALK_AWAY);
  ConcurrencyCap::Place place;
  Outcome started = co_await policy.allowance.take(context, place, CURFEW_WALK_AWAY);
  if (started.ok()) {
    started = remote.start(std::move(place), policy.inner, context);
  }
  if (!started.ok()) {
    co_return std::move(started);
  }
  const auto done = [&remote] { return remote.done(); };
  const core::Wait how{.done = core::Until(done), .call = CURFEW_WALK_AWAY};
  const int waited = co_await Waiting(context, how);
  co_return waited >= 0 ? remote.take() : remote.leave(stop_or_failure(waited, kCannotWait));
}

} // namespace curfew::policy
