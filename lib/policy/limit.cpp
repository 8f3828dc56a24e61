#include "policy/limit.h"

#include "core/scope.h"
#include "policy/attempt.h"

namespace curfew::policy {

Limit Limit::open(Duration budget, const char *key, curfew_token parent, bool interrupts_calls) {
  curfew_scope_opts options{};
  options.size = sizeof options;
  options.name = key;
  options.parent = parent;
  options.flags = interrupts_calls ? uint64_t{CURFEW_SCOPE_INTERRUPT} : 0;
  const curfew_token scope = curfew_enter(budget, &options);
  return {.scope = scope,
          .start = scope > 0 ? core::current.top->start : time::now(),
          .budget = std::max<Duration>(budget, 0)};
}

Outcome Limit::refusal() const {
  return failure(static_cast<int>(scope), "no scope could be opened: see curfew_enter");
}

void Limit::close(Outcome &outcome, const Work &work, bool strict) {
  leave_scopes_inside(scope);
  const bool finished = !outcome.stopped() && !outcome.has(CURFEW_RESULT_FALLBACK);
  const Deadline now = time::now();
  const bool late = ended_late(outcome, now);
  outcome.elapsed = now.since(start);
  if (finished && !late) {
    outcome.budget = budget;
    overruled = curfew_leave(scope, nullptr) != 0;
    return;
  }
  if (finished) {
    outcome.flags |= CURFEW_RESULT_LATE;
    if (strict && outcome.ok()) {
      outcome.stop_if_scope_has();
    }
  } else if (late) {
    curfew_check(); // the expiry may have been seen only by another thread or process
  }

  curfew_report report{};
  report.size = sizeof report;
  const int verdict = curfew_leave(scope, &report);
  const bool was_stopped = verdict == -ETIMEDOUT || verdict == -ECANCELED;
  ran_out = verdict == -ETIMEDOUT && report.token == scope;
  overruled = was_stopped && !ran_out;
  if (outcome.stopped() && was_stopped) {
    outcome.stop(report.reason);
    outcome.flags &= ~uint32_t{CURFEW_RESULT_INHERITED};
    outcome.flags |= report.token != scope ? CURFEW_RESULT_INHERITED : 0;
    outcome.budget = verdict == -ETIMEDOUT ? report.budget : budget;
    outcome.overrun = report.overrun;
    if (report.call[0] != '\0' && outcome.blocked_call == nullptr) {
      outcome.blocked_call = report.call;
    }
  } else if (outcome.reason != CURFEW_REASON_TIMEOUT) {
    outcome.budget = budget;
    outcome.overrun = report.overrun;
  }
  prefer_callers_cancel(outcome, work);
}

Pending Limit::run_and_close(const Policy *policy, Context context, bool strict) {
  if (scope < 0) {
    co_return refusal();
  }
  Outcome outcome = co_await begin(policy, context);
  close(outcome, *context.work, strict);
  co_return std::move(outcome);
}

bool ended_late(const Summary &outcome, Deadline now) {
  return Deadline{curfew_current_deadline().ns} <=
         (outcome.stopped() ? now : std::min(now, outcome.ended));
}

void prefer_callers_cancel(Outcome &outcome, const Work &work) {
  for (const curfew_token token : {work.caller, work.parent}) {
    const int reason = outcome.timed_out() && token != 0 ? curfew_token_reason(token) : 0;
    if (reason > CURFEW_REASON_TIMEOUT) {
      outcome.stop(reason);
      outcome.flags |= CURFEW_RESULT_INHERITED;
    }
  }
}

void offer_fallback(Outcome &outcome, const Work &work, curfew_timeout_fn hook, void *context) {
  if (hook == nullptr || !outcome.timed_out()) {
    return;
  }
  curfew_result result = outcome.to_result(work.key);
  const int choice = hook(context, work.arg, &result, outcome.abandoned.get());
  Value offered(result.value, result.length, work.dispose);
  if (choice == CURFEW_USE_FALLBACK) {
    outcome.kind = CURFEW_OUTCOME_OK;
    outcome.code = std::max(result.code, 0);
    outcome.flags |= CURFEW_RESULT_FALLBACK;
    outcome.value = std::move(offered);
  }
}

} // namespace curfew::policy
