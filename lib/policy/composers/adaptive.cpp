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
    if (history.samples() < options.min_samples) {
      return 0;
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
  Duration sample_of(const Outcome &outcome, const Limit &limit, Duration estimated) const {
    if (outcome.attempts == 0 || outcome.kind == CURFEW_OUTCOME_CANCELLED) {
      return -1;
    }
    if (outcome.reason == CURFEW_REASON_TIMEOUT) {
      return limit.ran_out ? bounded(std::max(outcome.elapsed, limit.budget)) : -1;
    }
    if (limit.overruled) {
      return -1; // it may have been cut short
    }
    if (outcome.ok()) {
      return outcome.elapsed;
    }
    // A failure shows only that the work can take this long, so it may loosen the limit and no
    // more.
    return estimated > 0 && outcome.elapsed >= estimated ? bounded(outcome.elapsed) : -1;
  }

  Pending apply(Context given) const {
    const char *key = given.work->key;
    const Duration estimated = estimate(key);
    const Duration allowed = budget(estimated);
    const Span span(CURFEW_EVENT_COMPOSER, "adaptive", given, allowed, 0, estimated);
    Limit limit = Limit::open(allowed, key);
    Context inside = span.inside(given);
    inside.strict = inside.strict || options.flags != 0;
    Outcome outcome = co_await limit.run_and_close(inner, inside, inside.strict);
    if (const Duration sample = sample_of(outcome, limit, estimated); sample >= 0) {
      options.record != nullptr ? options.record(context, key, sample) : history.record(sample);
    }
    span.finish(outcome);
    co_return std::move(outcome);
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
  options.min_samples = or_default(options.min_samples, std::min<uint64_t>(options.window, 20));
  if ((options.flags & ~uint64_t{CURFEW_POLICY_STRICT}) != 0 ||
      !within(options.multiplier, 0, 1e9) || options.floor < 0 || options.ceiling < options.floor ||
      !within(options.quantile, 0, 1) || !within(options.weight, 0, 1) ||
      options.window > 1'000'000 || options.min_samples > options.window ||
      (options.estimate == nullptr) != (options.record == nullptr)) {
    return kernel::Error{-EINVAL};
  }
  auto policy = kernel::make_box<Adaptive>();
  if (!policy || policy->history.init(static_cast<uint32_t>(options.window), options.quantile,
                                      options.weight) != 0) {
    return kernel::Error{-ENOMEM};
  }
  policy->kind = Policy::Kind::kAdaptive;
  policy->options = options;
  return publish(std::move(policy), options.inner, options.context, options.release);
}

Duration adaptive_budget(const Policy &policy, const char *key) {
  const auto &adaptive = static_cast<const Adaptive &>(policy);
  return adaptive.budget(adaptive.estimate(key));
}

} // namespace curfew::policy
