#include "core/wait.h"
#include "policy/composers/bucket.h"
#include "policy/composers/composers.h"
#include "policy/composers/history.h"
#include "policy/remote.h"
#include "policy/span.h"

namespace curfew::policy {
namespace {

constexpr const char *kHedgedName = "hedged";
constexpr uint32_t kWindow = 1000;
constexpr uint32_t kSamplesNeeded = 20;

struct Hedged : Policy {
  curfew_hedge_opts options{};
  RemoteCap allowance;
  mutable Bucket extra_load;
  mutable History history;

  Duration delay() const {
    return history.samples() >= kSamplesNeeded ? history.quantile() : options.delay;
  }

  Pending apply(Context given) const;
};

// The attempts of one call.
class Race {
public:
  Race(const Hedged &policy, const Context &context)
      : policy_(policy), context_(context), delay_(policy.delay()) {}

  Pending run(Context context) {
    policy_.extra_load.earn();
    ConcurrencyCap::Place place;
    Outcome started = co_await policy_.allowance.take(context, place, kHedgedName);
    if (started.ok()) {
      started = launch(std::move(place));
    }
    if (!started.ok()) {
      co_return std::move(started);
    }
    const auto any_done = [this] {
      return std::ranges::any_of(lanes(), [](const Lane &lane) { return lane.remote.done(); });
    };
    int waited = 0;
    while (!decided_ && waited >= 0 && (running_ != 0 || next_at_ != time::kNever)) {
      const core::Wait how{.done = core::Until(any_done), .limit = next_at_, .call = kHedgedName};
      waited = co_await Waiting(context, how);
      for (Lane &lane : lanes()) {
        if (!decided_ && lane.remote.done()) {
          judge(lane, lane.remote.take());
        }
      }
      if (!decided_ && waited >= 0) {
        hedge_if_due();
      }
    }
    if (!decided_ && waited < 0) {
      result_ = stop_or_failure(waited, kCannotWait);
    }
    if (!decided_ && waited >= 0) { // all have failed, and a retry outside obeys every one's wish
      result_.retry_after = refused_ ? -1 : time::remaining(not_before_);
    }
    call_off();
    result_.attempts = attempts_;
    co_return std::move(result_);
  }

private:
  struct Lane {
    Remote remote;
    Span span;
  };

  std::span<Lane> lanes() { return {lanes_, static_cast<size_t>(launched_)}; }

  Outcome launch(ConcurrencyCap::Place place) {
    Lane &lane = lanes_[launched_];
    const Deadline now = time::now();
    lane.span = Span(CURFEW_EVENT_HEDGE, kHedgedName, context_, watched_time_left(), launched_ + 1,
                     now.since(start_));
    lane.remote = Remote(policy_.allowance, kHedgedName);
    Outcome started =
        lane.remote.start(std::move(place), policy_.inner, lane.span.inside(context_));
    if (!started.ok()) {
      lane.span.finish(started);
      return started;
    }
    ++launched_;
    ++running_;
    schedule(now + delay_);
    return started;
  }

  // An attempt that couldn't start before the deadline is never waited for.
  void schedule(Deadline at) {
    const bool may = launched_ < policy_.options.attempts && !refused_ &&
                     at < Deadline{curfew_current_deadline().ns};
    next_at_ = may ? at : time::kNever;
  }

  // One that finds no thread, or would be too much load, is dropped, not put off.
  void hedge_if_due() {
    if (next_at_ != time::kNever && time::now() >= next_at_) {
      next_at_ = time::kNever;
      ConcurrencyCap::Place place;
      if (curfew_check() == 0 && policy_.allowance.try_take(context_, place) &&
          policy_.extra_load.spend()) {
        launch(std::move(place));
      }
    }
  }

  void count(const Lane &lane, const Summary &outcome) {
    lane.span.finish(outcome);
    --running_;
    attempts_ += outcome.attempts;
    left_behind_ |= outcome.flags & CURFEW_RESULT_ABANDONED;
  }

  void judge(const Lane &lane, Outcome outcome) {
    count(lane, outcome);
    const bool first = &lane == lanes_;
    if (!first && outcome.attempts == 0 && outcome.refusal > CURFEW_REFUSAL_STOPPED) {
      return; // a hedge that a breaker or bulkhead turns away mustn't harm the attempts under way
    }
    if (outcome.stopped() && curfew_check() != 0) {
      result_ = std::move(outcome); // another attempt may yet turn out to have succeeded
      decided_ = true;
    } else if (!deserves_another(outcome, context_, policy_.options.retryable, policy_.context)) {
      // If a hedge has won, all that is known of the first attempt is that it takes this long.
      if (outcome.ok() && policy_.options.quantile != 0 && (first || lanes_[0].remote.active())) {
        policy_.history.record(time::now().since(start_));
      }
      result_ = std::move(outcome);
      decided_ = true;
    } else {
      refused_ = refused_ || outcome.retry_after < 0;
      not_before_ = std::max(not_before_, time::after(std::max<Duration>(outcome.retry_after, 0)));
      schedule(not_before_);
      if (first) {
        result_ = std::move(outcome);
      }
    }
  }

  // Cancels the attempts that are left. A success among them beats anything but a success.
  void call_off() {
    for (Lane &lane : lanes()) {
      if (!lane.remote.active()) {
        continue;
      }
      Outcome lost;
      lost.stop(result_.stopped() ? result_.reason : int{CURFEW_REASON_EXPLICIT});
      lost = lane.remote.leave(std::move(lost));
      count(lane, lost);
      if (lost.ok() && !result_.ok()) {
        result_ = std::move(lost);
      } else if (result_.timed_out() && !result_.abandoned) {
        result_.abandoned = std::move(lost.abandoned);
      }
    }
    result_.flags |= left_behind_;
  }

  const Hedged &policy_;
  const Context &context_;
  const Duration delay_;
  const Deadline start_ = time::now();
  Deadline next_at_ = time::kNever;
  Deadline not_before_ = time::kLongAgo;
  int launched_ = 0;
  int running_ = 0;
  int attempts_ = 0;
  uint32_t left_behind_ = 0;
  bool refused_ = false;
  bool decided_ = false;
  Outcome result_;
  Lane lanes_[CURFEW_HEDGE_ATTEMPTS_MAX];
};

Pending Hedged::apply(Context given) const {
  const Span span(CURFEW_EVENT_COMPOSER, kHedgedName, given, watched_time_left(), 0, delay());
  const Context inside = span.inside(given);
  Race race(*this, inside);
  Outcome outcome = co_await race.run(inside);
  span.finish(outcome);
  co_return std::move(outcome);
}

} // namespace

Made make_hedged(const curfew_hedge_opts &given) {
  curfew_hedge_opts options = given;
  options.attempts = or_default(options.attempts, 2);
  options.delay = std::max<Duration>(or_default(options.delay, kDefaultDelay), 0);
  options.extra_load = or_default(options.extra_load, 0.1);
  options.burst = or_default(options.burst, 10);
  if (options.flags != CURFEW_POLICY_IDEMPOTENT || options.attempts < 0 ||
      options.attempts > CURFEW_HEDGE_ATTEMPTS_MAX || !within(options.quantile, 0, 1) ||
      !within(options.extra_load, 0, 1e9) || !within(options.burst, 1, 1e9)) {
    return kernel::Error{-EINVAL};
  }
  auto policy = kernel::make_box<Hedged>();
  if (!policy ||
      policy->allowance.init(composer_pool, options.threads, CURFEW_COMPOSER_THREADS) != 0 ||
      policy->history.init(kWindow, options.quantile, 1) != 0) {
    return kernel::Error{-ENOMEM};
  }
  policy->outlives = true;
  policy->options = options;
  policy->extra_load.fill(options.burst, options.extra_load);
  return publish(std::move(policy), options.inner, options.context, options.release);
}

} // namespace curfew::policy
