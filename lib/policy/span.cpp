#include "policy/span.h"

#include "core/check.h"
#include "time/clock.h"

namespace curfew::policy {

Span::Span(int kind, const char *strategy, const Context &context, Duration budget, int attempt,
           int64_t value)
    : event_{.kind = kind,
             .name = context.work->key,
             .strategy = strategy,
             .parent = context.event != 0 ? context.event : curfew_current(),
             .attempt = attempt,
             .budget = std::max<Duration>(budget, 0),
             .value = value} {
  if (telemetry::active()) {
    event_.id = telemetry::new_id();
    start_ = time::now();
    telemetry::start(event_);
  }
}

void Span::finish(const Summary &outcome) const {
  if (!telemetry::active()) {
    return;
  }
  telemetry::Event event = event_;
  event.id = event.id != 0 ? event.id : telemetry::new_id();
  // A fallback hides a timeout from the caller, but not from those who watch.
  event.outcome = outcome.has(CURFEW_RESULT_FALLBACK) ? int{CURFEW_OUTCOME_TIMEOUT} : outcome.kind;
  event.reason = outcome.reason;
  event.limit = outcome.reason == CURFEW_REASON_TIMEOUT ? CURFEW_LIMIT_TOTAL : CURFEW_LIMIT_NONE;
  event.error = outcome.kind == CURFEW_OUTCOME_ERROR ? outcome.code : 0;
  event.attempt = event.attempt != 0 ? event.attempt : outcome.attempts;
  event.flags = outcome.has(CURFEW_RESULT_INHERITED) ? uint32_t{CURFEW_EVENT_INHERITED} : 0;
  event.elapsed = start_ != time::kNever ? time::now().since(start_) : outcome.elapsed;
  event.overrun = outcome.overrun;
  event.call = outcome.blocked_call;
  const bool gave_up = outcome.why[0] == '\0' && outcome.retry_end != CURFEW_RETRY_NONE;
  event.detail = gave_up ? retry_end_name(outcome.retry_end) : outcome.why;
  event.deadline = outcome.has(CURFEW_RESULT_INHERITED) ? core::current_deadline() : time::kNever;
  telemetry::finish(event);
}

void Span::finish_call(const Work &work, Duration budget, const Summary &outcome) {
  Span span;
  span.event_ = {.kind = CURFEW_EVENT_CALL,
                 .name = work.key,
                 .strategy = CURFEW_COOPERATIVE,
                 .parent = work.caller,
                 .budget = budget};
  span.finish(outcome);
}

Duration watched_time_left() {
  return telemetry::active() ? curfew_remaining(curfew_current_deadline()) : time::kForever;
}

} // namespace curfew::policy
