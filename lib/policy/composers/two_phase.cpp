#include "core/wait.h"
#include "policy/composers/composers.h"
#include "policy/limit.h"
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
  RemoteCap allowance;

  // A timeout is the phase's own unless a limit outside has run out.
  static void name_timeout(Outcome &outcome, int kind) {
    if (outcome.timed_out() && curfew_check() == 0) {
      outcome.kind = kind;
      outcome.flags &= ~uint32_t{CURFEW_RESULT_INHERITED};
    }
  }

  Pending run_hard(Context inside, Outcome &soft) const {
    inside.attempt = 2;
    Limit limit = Limit::open(hard_budget, inside.work->key);
    Outcome outcome = co_await limit.run_and_close(&*hard, inside, inside.strict);
    name_timeout(outcome, CURFEW_OUTCOME_HARD_TIMEOUT);
    outcome.attempts += soft.attempts;
    outcome.flags |= soft.flags & CURFEW_RESULT_ABANDONED;
    if (!outcome.abandoned) {
      outcome.abandoned = std::move(soft.abandoned);
    }
    co_return std::move(outcome);
  }

  // For an outcome that the soft phase has come to by itself.
  void judge_soft(Outcome &outcome, Deadline soft_end, bool strict) const {
    if (strict && outcome.ok() && outcome.has(CURFEW_RESULT_LATE) &&
        !outcome.has(CURFEW_RESULT_FALLBACK)) {
      outcome.stop(CURFEW_REASON_TIMEOUT);
    }
    if (outcome.timed_out() && time::now() >= soft_end) {
      outcome.budget = soft_budget;
    }
    name_timeout(outcome, CURFEW_OUTCOME_SOFT_TIMEOUT);
  }

  Pending run_phases(Context inside) const {
    inside.attempt = 1;
    const Deadline soft_end = time::after(soft_budget);
    Remote remote(allowance, kTwoPhaseName);
    ConcurrencyCap::Place place;
    Outcome outcome = co_await allowance.take(inside, place, kTwoPhaseName, soft_end);
    // With no thread for it, the soft phase is passed over.
    bool answered = outcome.code != -EBUSY;
    if (outcome.ok()) {
      outcome = remote.start(std::move(place), inner, inside, soft_end);
    }
    if (remote.active()) {
      const auto done = [&remote] { return remote.done(); };
      const core::Wait how{
          .done = core::Until(done), .limit = soft_end + grace, .call = kTwoPhaseName};
      const int waited = co_await Waiting(inside, how);
      if (waited < 0) {
        co_return remote.leave(stop_or_failure(waited, kCannotWait));
      }
      outcome.stop(CURFEW_REASON_TIMEOUT);
      outcome = remote.leave(std::move(outcome), &answered);
    }
    if (answered) {
      judge_soft(outcome, soft_end, inside.strict);
    } else {
      outcome = co_await run_hard(inside, outcome);
    }
    co_return std::move(outcome);
  }

  Pending apply(Context given) const {
    const Span span(CURFEW_EVENT_COMPOSER, kTwoPhaseName, given, soft_budget, 0, grace);
    Outcome outcome = co_await run_phases(span.inside(given));
    span.finish(outcome);
    co_return std::move(outcome);
  }
};

} // namespace

Made make_two_phase(Duration soft_budget, const curfew_two_phase_opts &options) {
  if (options.flags != CURFEW_POLICY_IDEMPOTENT || options.hard == nullptr ||
      options.hard_budget < 0 || options.threads > UINT32_MAX) {
    return kernel::Error{-EINVAL};
  }
  auto policy = kernel::make_box<TwoPhase>();
  if (!policy || policy->allowance.init(composer_pool, static_cast<unsigned>(options.threads),
                                        CURFEW_COMPOSER_THREADS) != 0) {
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
