#include "policy/composers/breaker.h"

#include "kernel/fork.h"
#include "policy/limit.h"
#include "policy/span.h"
#include "policy/state_lock.h"
#include "time/clock.h"

namespace curfew::policy {
namespace {

constexpr const char *kBreakerName = "breaker";

bool reaches(uint64_t part, uint64_t whole, double ratio) {
  return ratio > 0 && static_cast<double>(part) / static_cast<double>(whole) >= ratio;
}

} // namespace

// Moves the window on to `now`, and adds it up.
Breaker::Tally Breaker::tally(Deadline now) const {
  slices_[slice_].calls += fresh_successes_.exchange(0);
  const Duration length = std::max<Duration>(options_.window / kSlices, 1);
  Deadline end = slice_end_.load();
  // The clock goes back when a frozen one is thawed.
  if (end == time::kLongAgo || now >= end + options_.window || now + length < end) {
    std::ranges::fill(slices_, Tally{});
    end = now + length;
  }
  for (; now >= end; end = end + length) {
    slice_ = (slice_ + 1) % kSlices;
    slices_[slice_] = {};
  }
  slice_end_.store(end);
  Tally sum;
  for (const Tally &slice : slices_) {
    sum = {sum.calls + slice.calls, sum.failures + slice.failures, sum.timeouts + slice.timeouts};
  }
  return sum;
}

// Counts a use of the closed breaker, and returns whether that opens it.
bool Breaker::trips(Verdict verdict, Deadline now) const {
  tally(now);
  Tally &slice = slices_[slice_];
  ++slice.calls;
  if (verdict == Verdict::kSuccess) {
    return false;
  }
  ++slice.failures;
  slice.timeouts += verdict == Verdict::kTimeout ? 1 : 0;
  const Tally sum = tally(now);
  return sum.calls >= options_.min_calls &&
         (reaches(sum.failures, sum.calls, options_.failure_ratio) ||
          reaches(sum.timeouts, sum.calls, options_.timeout_ratio));
}

Duration Breaker::time_to_probe(Deadline now) const {
  changed_at_ = std::min(changed_at_, now);
  return (changed_at_ + options_.open_for).since(now);
}

void Breaker::change_to(int state, Deadline now) const {
  phase_.store((phase() / 4 + 1) * 4 + static_cast<Phase>(state));
  history_ = history_ * 4 + static_cast<uint64_t>(state);
  unannounced_ = std::min(unannounced_ + 1, 32U); // a listener that is so far behind misses some
  changed_at_ = now;
  probes_begun_ = 0;
  probes_passed_ = 0;
  if (state == CURFEW_BREAKER_CLOSED) {
    slice_end_.store(time::kLongAgo); // which empties the window
  }
}

// Whoever comes first announces those of other threads too, so that they are heard in order.
void Breaker::announce_changes(Cause cause) const {
  kernel::Lock &lock = state_lock(this);
  const kernel::Guard guard(lock);
  if (std::exchange(announcer_, kernel::fork_depth + 1) == kernel::fork_depth + 1) {
    return;
  }
  while (unannounced_ != 0) {
    const int to = state_of(history_ >> 2 * --unannounced_);
    const int from = std::exchange(announced_, to);
    lock.unlock();
    announce(from, to, cause);
    lock.lock();
  }
  announcer_ = 0;
}

void Breaker::announce(int from, int to, Cause cause) const {
  if (telemetry::active()) {
    constexpr const char *kNames[] = {"closed", "open", "half_open"};
    const bool open = to == CURFEW_BREAKER_OPEN;
    telemetry::instant({.kind = CURFEW_EVENT_COMPOSER,
                        .name = cause.key,
                        .strategy = kBreakerName,
                        .parent = cause.event != 0 ? cause.event : curfew_current(),
                        .outcome = open ? CURFEW_OUTCOME_ERROR : CURFEW_OUTCOME_NONE,
                        .error = open ? -EHOSTDOWN : 0,
                        .value = to,
                        .detail = kNames[to]});
  }
  if (options_.on_change != nullptr) {
    options_.on_change(context, from, to);
  }
}

std::optional<Breaker::Phase> Breaker::admit(Cause cause, Duration &open_for) const {
  if (const Phase seen = phase(); state_of(seen) == CURFEW_BREAKER_CLOSED) {
    return seen;
  }
  const std::optional<Phase> admitted = admit_probe(open_for);
  if (admitted) {
    announce_changes(cause);
  }
  return admitted;
}

std::optional<Breaker::Phase> Breaker::admit_probe(Duration &open_for) const {
  const kernel::Guard guard(state_lock(this));
  const int state = state_of(phase());
  if (state == CURFEW_BREAKER_CLOSED) {
    return phase();
  }
  const Deadline now = time::now();
  const bool open = state == CURFEW_BREAKER_OPEN;
  // A probe that never ends mustn't keep the breaker half open for good, so its turn runs out.
  if ((open || probes_begun_ >= options_.probes) && time_to_probe(now) > 0) {
    ++refused_;
    open_for = open ? time_to_probe(now) : 0;
    return std::nullopt;
  }
  if (open) {
    change_to(CURFEW_BREAKER_HALF_OPEN, now);
  }
  ++probes_begun_;
  changed_at_ = now;
  return phase();
}

void Breaker::count_under_lock(Phase admitted, Verdict verdict, Cause cause) const {
  {
    const kernel::Guard guard(state_lock(this));
    if (admitted != phase()) {
      return;
    }
    const Deadline now = time::now();
    if (state_of(admitted) == CURFEW_BREAKER_CLOSED) {
      if (verdict != Verdict::kNone && trips(verdict, now)) {
        change_to(CURFEW_BREAKER_OPEN, now);
      }
    } else if (verdict == Verdict::kNone) {
      --probes_begun_;
    } else if (verdict != Verdict::kSuccess) {
      change_to(CURFEW_BREAKER_OPEN, now);
    } else if (++probes_passed_ == options_.probes) {
      change_to(CURFEW_BREAKER_CLOSED, now);
    }
  }
  if (phase() != admitted) {
    announce_changes(cause);
  }
}

void Breaker::judge(Phase admitted, const Outcome &outcome, Cause cause) const {
  const Deadline now = time::now();
  const bool late = outcome.has(CURFEW_RESULT_LATE) || ended_late(outcome, now);
  const bool cancelled =
      outcome.kind == CURFEW_OUTCOME_CANCELLED || (late && curfew_check() == -ECANCELED);
  Verdict verdict = Verdict::kSuccess;
  if (cancelled || (outcome.attempts == 0 && outcome.refusal != CURFEW_REFUSAL_NO_THREAD)) {
    verdict = Verdict::kNone;
  } else if (late || outcome.reason == CURFEW_REASON_TIMEOUT) {
    verdict = Verdict::kTimeout;
  } else if (!outcome.ok()) {
    const curfew_result error = outcome.to_result(cause.key);
    if (options_.is_failure == nullptr || options_.is_failure(context, &error) != 0) {
      verdict = Verdict::kFailure;
    }
  }
  count(admitted, verdict, now, cause);
}

Pending Breaker::apply(const Context &given) const {
  const Phase seen = phase();
  const bool plain =
      state_of(seen) == CURFEW_BREAKER_CLOSED && given.strand == nullptr && !telemetry::active();
  return plain ? pass_through(seen, given) : apply_in_full(given);
}

// With nothing to suspend for and nobody watching, a closed breaker needs no frame and no span.
Pending Breaker::pass_through(Phase admitted, const Context &given) const {
  Pending done = policy::begin(inner, given);
  judge(admitted, done.outcome(), {.key = given.work->key});
  return done;
}

Pending Breaker::apply_in_full(Context given) const {
  const Span span(CURFEW_EVENT_COMPOSER, kBreakerName, given, watched_time_left(), 0,
                  state_of(phase()));
  const Context inside = span.inside(given);
  const Cause cause{.key = given.work->key, .event = inside.event};
  Outcome outcome;
  if (const std::optional<Phase> admitted = admit(cause, outcome.open_for)) {
    outcome = co_await policy::begin(inner, inside);
    judge(*admitted, outcome, cause);
  } else {
    outcome.set_code(-EHOSTDOWN);
    outcome.refuse(CURFEW_REFUSAL_BREAKER_OPEN);
  }
  span.finish(outcome);
  co_return std::move(outcome);
}

curfew_breaker_counts Breaker::counts() const {
  const kernel::Guard guard(state_lock(this));
  const Deadline now = time::now();
  const Tally sum = tally(now);
  const int state = state_of(phase());
  return {.size = 0,
          .state = state,
          .calls = sum.calls,
          .failures = sum.failures,
          .timeouts = sum.timeouts,
          .refused = refused_,
          .open_for = state == CURFEW_BREAKER_OPEN ? time_to_probe(now) : 0};
}

Made make_breaker(const curfew_breaker_opts &given) {
  curfew_breaker_opts options = given;
  options.failure_ratio = or_default(options.failure_ratio, 0.5);
  options.window = or_default(options.window, 30 * time::kSecond);
  options.open_for = or_default(options.open_for, 5 * time::kSecond);
  options.min_calls = or_default(options.min_calls, 20);
  options.probes = or_default(options.probes, 1);
  const bool can_open = options.failure_ratio > 0 || options.timeout_ratio > 0;
  if (!(options.failure_ratio <= 1) || !within(options.timeout_ratio, 0, 1) || !can_open ||
      options.window < 0 || options.open_for < 0) {
    return kernel::Error{-EINVAL};
  }
  auto policy = kernel::make_box<Breaker>(options);
  if (!policy) {
    return kernel::Error{-ENOMEM};
  }
  policy->kind = Policy::Kind::kBreaker;
  return publish(std::move(policy), options.inner, options.context, options.release);
}

curfew_breaker_counts count_breaker(const Policy &policy) {
  return static_cast<const Breaker &>(policy).counts();
}

} // namespace curfew::policy
