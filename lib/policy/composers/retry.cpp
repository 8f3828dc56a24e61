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

  static int end_for_stop(int stopped) {
    return stopped == -ETIMEDOUT ? CURFEW_RETRY_NO_TIME : CURFEW_RETRY_CANCELLED;
  }

  // Why the failure of attempt `number` is the last, or 0. Also keeps the throttle's account.
  int why_last(const Outcome &failed, int number, const Context &given) const {
    if (const int stopped = failed.kind == CURFEW_OUTCOME_CANCELLED ? -ECANCELED : curfew_check()) {
      return end_for_stop(stopped);
    }
    const bool forbidden = failed.retry_after < 0;
    if (!forbidden && !deserves_another(failed, given, options.retryable, context)) {
      return CURFEW_RETRY_NOT_RETRYABLE;
    }
    // What never reached the server says nothing about its health.
    const bool throttled =
        throttle.in_use() && failed.refusal == CURFEW_REFUSAL_NONE && !throttle.drain();
    if (forbidden) {
      return CURFEW_RETRY_NOT_RETRYABLE;
    }
    if (number == options.attempts) {
      return CURFEW_RETRY_EXHAUSTED;
    }
    return throttled ? CURFEW_RETRY_THROTTLED : CURFEW_RETRY_NONE;
  }

  // Whether a wait that ends at `until` is worth beginning; if not, `last` is the result.
  static bool can_pause(Deadline until, Outcome &last) {
    if (until < Deadline{curfew_current_deadline().ns}) {
      return true;
    }
    const bool cancelled = curfew_check() == -ECANCELED && last.stop_if_scope_has();
    last.retry_end = cancelled ? CURFEW_RETRY_CANCELLED : CURFEW_RETRY_NO_TIME;
    return false;
  }

  Pending apply(Context given) const {
    const Span span(CURFEW_EVENT_COMPOSER, "retry", given, watched_time_left());
    const Context inside = span.inside(given);
    Outcome outcome;
    Duration wait = 0;
    for (int number = 1, step = 0;; ++number) {
      const Span attempt(CURFEW_EVENT_RETRY, "retry", inside, watched_time_left(), number, wait);
      const int64_t attempts = outcome.attempts;
      const uint32_t left_behind = outcome.flags & CURFEW_RESULT_ABANDONED;
      outcome = {};
      outcome = co_await policy::begin(inner, attempt.inside(inside));
      attempt.finish(outcome);
      outcome.attempts =
          static_cast<int>(std::min<int64_t>(attempts + outcome.attempts, INT32_MAX));
      outcome.flags |= left_behind;
      if (outcome.ok()) {
        if (!outcome.has(CURFEW_RESULT_FALLBACK)) {
          throttle.earn();
        }
        break;
      }
      outcome.retry_end = why_last(outcome, number, given);
      if (outcome.retry_end != CURFEW_RETRY_NONE) {
        break;
      }
      step = outcome.retry_after > 0 ? 0 : step + 1;
      wait = step == 0 ? outcome.retry_after : backoff(step);
      if (wait < outcome.open_for) {
        outcome.retry_end = CURFEW_RETRY_NOT_RETRYABLE;
        break;
      }
      const core::Wait pause{.limit = time::after(wait), .call = "retry_backoff"};
      if (!can_pause(pause.limit, outcome)) {
        break;
      }
      const int slept = co_await Waiting(given, pause);
      if (slept < 0) {
        outcome.stop_if_scope_has();
        outcome.retry_end = end_for_stop(slept);
        break;
      }
    }
    span.finish(outcome);
    co_return std::move(outcome);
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
