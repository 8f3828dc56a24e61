#include "propagation/admission.h"

#include "propagation/header.h"
#include "telemetry/emit.h"
#include "time/clock.h"

#include <curfew/scope.h>

namespace curfew::propagation {
namespace {

constexpr int kServiceUnavailable = 503;

struct Refusal {
  int error;
  const char *outcome;
  const char *body;
};

constexpr Refusal kTooDeep{-ELOOP, "max-depth-exceeded",
                           "The request has passed through too many services.\n"};
constexpr Refusal kExpired{-ETIMEDOUT, "expired-on-arrival",
                           "The request's deadline had passed when it arrived.\n"};

int refuse(const Refusal &refusal, const Reading &request, Deadline now, curfew_admission &out) {
  out.deadline = {std::min(request.deadline, now).ns};
  out.status = kServiceUnavailable;
  out.outcome = refusal.outcome;
  out.body = refusal.body;
  if (telemetry::active()) {
    const bool expired = refusal.error == -ETIMEDOUT;
    telemetry::instant({.kind = CURFEW_EVENT_HEADER_REJECTED,
                        .name = refusal.outcome,
                        .parent = curfew_current(),
                        .outcome = telemetry::outcome_of(refusal.error),
                        .reason = expired ? CURFEW_REASON_TIMEOUT : CURFEW_REASON_NONE,
                        .error = expired ? 0 : refusal.error,
                        .budget = request.deadline.since(now),
                        .overrun = now.since(request.deadline),
                        .value = request.depth,
                        .detail = OriginText(request.origin).text});
  }
  return refusal.error;
}

Duration or_forever(Duration option) { return option == 0 ? time::kForever : option; }

} // namespace

int admit(const Reading &request, const curfew_admit_opts &options, curfew_admission &out) {
  const Deadline now = time::now();
  // The count stops at CURFEW_HOPS_MAX, so a limit that high would never end a loop.
  if (options.max_depth != 0 && request.depth > std::min(options.max_depth, CURFEW_HOPS_MAX - 1)) {
    return refuse(kTooDeep, request, now, out);
  }
  if (request.deadline <= now) {
    return refuse(kExpired, request, now, out);
  }
  const bool as_default =
      request.header == CURFEW_HEADER_NONE ||
      (request.deadline == time::kNever && (options.flags & CURFEW_ADMIT_INF_AS_DEFAULT) != 0);
  const Deadline asked = as_default ? now + or_forever(options.default_budget) : request.deadline;
  out.deadline = {std::min(asked, now + or_forever(options.max_budget)).ns};
  return 0;
}

void write_remaining(Deadline deadline, ValueText &out) {
  if (deadline == time::kNever) {
    return;
  }
  const auto nearest_ms = [](Duration duration) {
    return time::saturating_add(duration, time::kMillisecond / 2) / time::kMillisecond;
  };
  const Deadline now = time::now();
  out << nearest_ms(deadline.since(now)) - nearest_ms(now.since(deadline));
}

} // namespace curfew::propagation
