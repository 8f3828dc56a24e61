#include "core/wait.h"
#include "policy/composers/composers.h"
#include "policy/limit.h"
#include "policy/pools.h"
#include "policy/remote.h"
#include "policy/span.h"

namespace curfew::policy {
namespace {

constexpr const char *kTwoPhaseName = "two_phase";

// `inner` is the soft policy.
struct TwoPhase : Policy {
  PolicyRef hard;
  Duration soft_budget = 0;
  Duration grace = 0;
  Duration hard_budget = 0;
  PoolChoice pool;

  // A timeout is the phase's own unless a limit outside has run out.
  static void name_timeout(Outcome &outcome, int kind) {
    if (outcome.timed_out() && curfew_check() == 0) {
      outcome.kind = kind;
      outcome.flags &= ~uint32_t{CURFEW_RESULT_INHERITED};
    }
  }

  Outcome run_hard(Context inside, Outcome soft) const {
    inside.attempt = 2;
    Outcome outcome =
        Limit::open(hard_budget, inside.work->key).run_and_close(&*hard, inside, inside.strict);
    name_timeout(outcome, CURFEW_OUTCOME_HARD_TIMEOUT);
    outcome.attempts += soft.attempts;
    outcome.flags |= soft.flags & CURFEW_RESULT_ABANDONED;
    if (!outcome.abandoned) {
      outcome.abandoned = std::move(soft.abandoned);
    }
    return outcome;
  }

  Outcome run_phases(Context inside) const {
    inside.attempt = 1;
    const Deadline soft_end = time::after(soft_budget);
    Remote remote;
    if (const int error = remote.start(*pool, inner, inside, soft_end)) {
      return failure(error, error == -EDEADLK ? kCannotWait : kNoWorker);
    }
    const int waited = remote.await(soft_end + grace, kTwoPhaseName);
    if (waited < 0) {
      return remote.leave(stop_or_failure(waited, kCannotWait), kTwoPhaseName);
    }
    Outcome unanswered;
    unanswered.stop(CURFEW_REASON_TIMEOUT);
    bool answered = false;
    Outcome outcome = remote.leave(std::move(unanswered), kTwoPhaseName, &answered);
    if (!answered) {
      return run_hard(inside, std::move(outcome));
    }
    if (inside.strict && outcome.ok() && outcome.has(CURFEW_RESULT_LATE) &&
        !outcome.has(CURFEW_RESULT_FALLBACK)) {
      outcome.stop(CURFEW_REASON_TIMEOUT);
    }
    if (outcome.timed_out() && time::now() >= soft_end) {
      outcome.budget = soft_budget;
    }
    name_timeout(outcome, CURFEW_OUTCOME_SOFT_TIMEOUT);
    return outcome;
  }

  Outcome apply(const Context &given) const {
    const Span span(CURFEW_EVENT_COMPOSER, kTwoPhaseName, given, soft_budget, 0, grace);
    Outcome outcome = run_phases(span.inside(given));
    span.finish(outcome);
    return outcome;
  }
};

} // namespace

Made make_two_phase(Duration soft_budget, const curfew_two_phase_opts &options) {
  if (options.flags != CURFEW_POLICY_IDEMPOTENT || options.hard == nullptr ||
      options.hard_budget < 0 || options.threads > UINT32_MAX) {
    return kernel::Error{-EINVAL};
  }
  auto policy = kernel::make_box<TwoPhase>();
  if (!policy || policy->pool.choose(composer_pool, static_cast<unsigned>(options.threads)) != 0) {
    return kernel::Error{-ENOMEM};
  }
  if (const int error = nest(*policy, options.hard)) {
    return kernel::Error{error};
  }
  policy->outlives = true;
  policy->hard.reset(retain(options.hard));
  policy->soft_budget = std::max<Duration>(soft_budget, 0);
  policy->grace = std::max<Duration>(or_default(options.grace, 500 * time::kMillisecond), 0);
  policy->hard_budget = or_default(options.hard_budget, time::kSecond);
  return publish(std::move(policy), options.soft, nullptr, nullptr);
}

} // namespace curfew::policy
