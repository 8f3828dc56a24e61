#include "policy/timeout.h"

#include "policy/limit.h"
#include "policy/span.h"
#include "time/clock.h"

#include <csignal>
#include <curfew/process.h>

namespace curfew::policy {
namespace {

bool suits(const curfew_timeout_opts &options, const Strategy &strategy) {
  unsigned given = options.inner != nullptr ? Strategy::kInner : 0U;
  given |= options.threads != 0 ? Strategy::kThreads : 0U;
  given |= options.signal != 0 ? Strategy::kSignal : 0U;
  given |= options.grace != 0 || options.cap != 0 ? Strategy::kProcessOptions : 0U;
  const uint64_t may_interrupt =
      (strategy.takes & Strategy::kSignal) == 0 ? uint64_t{CURFEW_POLICY_INTERRUPT_CALLS} : 0;
  const bool real_time = options.signal >= SIGRTMIN && options.signal <= SIGRTMAX;
  return (given & ~strategy.takes) == 0 && (options.signal == 0 || real_time) &&
         (options.flags & ~(CURFEW_POLICY_STRICT | may_interrupt)) == 0;
}

// A child that sees its deadline may get an answer out before it is killed. That would be luck, so
// the answer counts only if it was in time. Under a frozen clock, the child is on the real one.
Outcome enforce_on_thread(const Timeout &policy, Context context) {
  const bool kills = policy.strategy->enforce == run_in_subprocess && policy.grace <= 0;
  context.notes_end = context.notes_end || (kills && !time::is_frozen());
  Outcome outcome = policy.strategy->enforce(policy, context);
  if (policy.strategy->enforce == run_in_subprocess && time::is_frozen()) {
    outcome.ended = time::kNever;
  }
  if (kills && outcome.ended != time::kNever && ended_late(outcome, outcome.ended)) {
    outcome.stop_if_scope_has();
  }
  return outcome;
}

} // namespace

Pending Timeout::apply(Context given, CallTerms terms) const {
  const Work &work = *given.work;
  Duration allowed = std::min(budget, terms.budget);
  if (budget_for != nullptr) {
    allowed = std::min(allowed, budget_for(context, work.key, work.arg));
  }
  const Span span(CURFEW_EVENT_CALL, strategy->name, given, allowed);
  Limit limit = Limit::open(allowed, work.key, terms.parent, interrupts_calls);
  Outcome outcome;
  if (limit.scope < 0) {
    outcome = limit.refusal();
  } else {
    Context inside = span.inside(given);
    inside.strict = inside.strict || strict;
    if (!outcome.refuse_if_scope_has_stopped()) {
      if (strategy->begin != nullptr) {
        outcome = co_await strategy->begin(*this, inside);
      } else {
        outcome = enforce_on_thread(*this, inside);
      }
    }
    limit.close(outcome, work, inside.strict);
  }
  if (outcome.strategy == nullptr && strategy != &kCooperative) {
    outcome.strategy = strategy->name;
  }
  span.finish(outcome);
  offer_fallback(outcome, work, on_timeout, context);
  co_return std::move(outcome);
}

Made make_timeout(Duration budget, const curfew_timeout_opts &options) {
  const Strategy *strategy =
      options.strategy != nullptr ? find_strategy(options.strategy) : &kCooperative;
  if (strategy == nullptr || !suits(options, *strategy)) {
    return kernel::Error{strategy == nullptr ? -ENOENT : -EINVAL};
  }
  auto policy = kernel::make_box<Timeout>();
  if (const int error =
          policy ? policy->allowance.init(walk_away_pool, options.threads, CURFEW_WALK_AWAY_THREADS)
                 : -ENOMEM) {
    return kernel::Error{error};
  }
  policy->kind = Policy::Kind::kTimeout;
  policy->outlives = strategy->begin == walk_away;
  policy->strategy = strategy;
  policy->budget = budget;
  policy->budget_for = options.budget;
  policy->on_timeout = options.on_timeout;
  policy->strict = (options.flags & CURFEW_POLICY_STRICT) != 0;
  policy->interrupts_calls = (options.flags & CURFEW_POLICY_INTERRUPT_CALLS) != 0;
  policy->signal = or_default(options.signal, SIGRTMAX - 4);
  policy->grace = options.grace;
  policy->cap = or_default(options.cap, CURFEW_PROCESS_DEFAULT_CAP);
  if (strategy == &kCooperative && options.inner == nullptr && options.flags == 0 &&
      options.budget == nullptr && options.on_timeout == nullptr) {
    policy->plain_budget = budget;
  }
  return publish(std::move(policy), options.inner, options.context, options.release);
}

} // namespace curfew::policy
