#include "policy/composers/composers.h"
#include "policy/composers/history.h"
#include "policy/limit.h"
#include "policy/span.h"

namespace curfew::policy {
namespace {

// The estimate is never under this many times the average, so that a few timeouts lift it at once.
constexpr int kMargin = 3;

struct Adaptive : Policy {
  curfew_adaptive_opts options{};
  mutable History history;

  Duration estimate(const char *key) const {
    if (options.estimate != nullptr) {
      return options.estimate(context, key);
    }
    return std::max(history.quantile(), time::saturating_multiply(history.average(), kMargin));
  }

  Duration bounded(Duration duration) const {
    return std::clamp(duration, options.floor, options.ceiling);
  }

  Duration budget(Duration estimated) const {
    return estimated <= 0
               ? options.ceiling
               : bounded(to_duration(options.multiplier * static_cast<double>(estimated)));
  }

  // What the outcome says of how long the work takes, or a negative number if nothing.
  Duration sample_of(const Outcome &outcome, const Limit &limit) const {
    if (outcome.attempts == 0 || outcome.kind == CURFEW_OUTCOME_CANCELLED) {
      return -1;
    }
    if (outcome.reason == CURFEW_REASON_TIMEOUT) {
      return limit.ran_out ? bounded(std::max(outcome.elapsed, limit.budget)) : -1;
    }
    if (outcome.ok()) {
      return outcome.elapsed;
    }
    return limit.overruled ? -1 : bounded(outcome.elapsed);
  }

  Outcome apply(const Context &given) const {
    const char *key = given.work->key;
    const Duration estimated = estimate(key);
    const Duration allowed = budget(estimated);
    const Span span(CURFEW_EVENT_COMPOSER, "adaptive", given, allowed, 0, estimated);
    Limit limit = Limit::open(allowed, key);
    Context inside = span.inside(given);
    inside.strict = inside.strict || options.flags != 0;
    Outcome outcome = limit.run_and_close(inner, inside, inside.strict);
    if (const Duration sample = sample_of(outcome, limit); sample >= 0) {
      options.record != nullptr ? options.record(context, key, sample) : history.record(sample);
    }
    span.finish(outcome);
    return outcome;
  }
};

} // namespace

Made make_adaptive(const curfew_adaptive_opts &given) {
  curfew_adaptive_opts options = given;
  options.multiplier = or_default(options.multiplier, 1.5);
  options.floor = or_default(options.floor, 25 * time::kMillisecond);
  options.ceiling = or_default(options.ceiling, 30 * time::kSecond);
  options.quantile = or_default(options.quantile, 0.99);
  options.weight = or_default(options.weight, 0.2);
  options.window = or_default(options.window, 200);
  if ((options.flags & ~uint64_t{CURFEW_POLICY_STRICT}) != 0 ||
      !within(options.multiplier, 0, 1e9) || options.floor < 0 || options.ceiling < options.floor ||
      !within(options.quantile, 0, 1) || !within(options.weight, 0, 1) ||
      options.window > 1'000'000 || (options.estimate == nullptr) != (options.record == nullptr)) {
    return kernel::Error{-EINVAL};
  }
  auto policy = kernel::make_box<Adaptive>();
  if (!policy || policy->history.init(static_cast<uint32_t>(options.window), options.quantile,
                                      options.weight) != 0) {
    return kernel::Error{-ENOMEM};
  }
  policy->is_adaptive = true;
  policy->options = options;
  return publish(std::move(policy), options.inner, options.context, options.release);
}

Duration adaptive_budget(const Policy &policy, const char *key) {
  const auto &adaptive = static_cast<const Adaptive &>(policy);
  return adaptive.budget(adaptive.estimate(key));
}

} // namespace curfew::policy
