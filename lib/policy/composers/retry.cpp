#include "core/wait.h"
#include "kernel/random.h"
#include "policy/composers/bucket.h"
#include "policy/composers/composers.h"
#include "policy/span.h"

namespace curfew::policy {
namespace {

// libm isn't linked. An overflow gives infinity, which the caller caps.
double power(double base, int exponent) {
  double result = 1;
  for (; exponent != 0; exponent /= 2) {
    result *= exponent % 2 != 0 ? base : 1;
    base *= base;
  }
  return result;
}

struct Retry : Policy {
  curfew_retry_opts options{};
  mutable Bucket throttle;

  // Before retry `step`, from 1. The cap also comes before the jitter, or waits at the cap would
  // all be alike.
  Duration backoff(int step) const {
    if (options.delay < 0) {
      return 0;
    }
    auto wait = static_cast<double>(options.delay);
    if (options.backoff == CURFEW_BACKOFF_LINEAR) {
      wait *= step;
    } else if (options.backoff == CURFEW_BACKOFF_EXPONENTIAL) {
      wait *= power(options.multiplier, step - 1);
    }
    wait = std::min(wait, static_cast<double>(options.max_delay));
    constexpr uint64_t kSteps = 1U << 20;
    const double either_way = static_cast<double>(kernel::random_below(2 * kSteps)) / kSteps - 1;
    return std::min(to_duration(wait * (1 + options.jitter * either_way)), options.max_delay);
  }

  // Also keeps the throttle's account.
  bool may_follow(const Outcome &outcome, const Context &given) const {
    if (outcome.ok()) {
      if (!outcome.has(CURFEW_RESULT_FALLBACK)) {
        throttle.earn();
      }
      return false;
    }
    if (curfew_check() != 0) {
      return false;
    }
    const bool refused = outcome.retry_after < 0;
    if (!refused && !deserves_another(outcome, given, options.retryable, context)) {
      return false;
    }
    return (!throttle.in_use() || throttle.drain()) && !refused;
  }

  // Waits, and returns whether to go on; if not, `last` is the result.
  static bool pause(Duration wait, Outcome &last) {
    const Deadline until = time::after(wait);
    if (until >= Deadline{curfew_current_deadline().ns}) {
      if (curfew_check() == -ECANCELED) {
        last.stop_if_scope_has();
      }
      return false;
    }
    const int slept = core::wait({.limit = until, .call = "retry_backoff"});
    if (slept == -ECANCELED || slept == -ETIMEDOUT) {
      last.stop_if_scope_has();
    }
    return slept >= 0;
  }

  Outcome apply(const Context &given) const {
    const Span span(CURFEW_EVENT_COMPOSER, "retry", given, watched_time_left());
    const Context inside = span.inside(given);
    Outcome outcome;
    Duration wait = 0;
    for (int number = 1, step = 0;; ++number) {
      const Span attempt(CURFEW_EVENT_RETRY, "retry", inside, watched_time_left(), number, wait);
      const Summary earlier = outcome;
      outcome = {};
      outcome = policy::run(inner, attempt.inside(inside));
      attempt.finish(outcome);
      outcome.attempts = static_cast<int>(
          std::min<int64_t>(int64_t{outcome.attempts} + earlier.attempts, INT32_MAX));
      outcome.flags |= earlier.flags & CURFEW_RESULT_ABANDONED;
      if (!may_follow(outcome, given) || number == options.attempts) {
        break;
      }
      step = outcome.retry_after > 0 ? 0 : step + 1;
      wait = step == 0 ? outcome.retry_after : backoff(step);
      if (!pause(wait, outcome)) {
        break;
      }
    }
    span.finish(outcome);
    return outcome;
  }
};

} // namespace

Made make_retry(const curfew_retry_opts &given) {
  curfew_retry_opts options = given;
  options.attempts = or_default(options.attempts, 4);
  options.delay = or_default(options.delay, kDefaultDelay);
  options.max_delay = or_default(options.max_delay, time::kForever);
  options.multiplier = or_default(options.multiplier, 2);
  options.throttle_ratio = or_default(options.throttle_ratio, 0.1);
  if (options.flags != CURFEW_POLICY_IDEMPOTENT || options.attempts < 0 || options.backoff < 0 ||
      options.backoff > CURFEW_BACKOFF_EXPONENTIAL || options.max_delay < 0 ||
      !within(options.multiplier, 1, 1e9) || !within(options.jitter, 0, 1) ||
      !within(options.throttle_tokens, 0, 1000) || !within(options.throttle_ratio, 0.001, 1000)) {
    return kernel::Error{-EINVAL};
  }
  auto policy = kernel::make_box<Retry>();
  if (!policy) {
    return kernel::Error{-ENOMEM};
  }
  policy->options = options;
  policy->throttle.fill(options.throttle_tokens, options.throttle_ratio);
  return publish(std::move(policy), options.inner, options.context, options.release);
}

} // namespace curfew::policy
