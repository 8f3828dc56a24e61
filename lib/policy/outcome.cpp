#include "policy/outcome.h"

namespace curfew::policy {
namespace {

const char *name_among(std::initializer_list<const char *> names, int number) {
  return static_cast<size_t>(number) < names.size() ? names.begin()[number] : "unknown";
}

} // namespace

const char *refusal_name(int refusal) {
  return name_among({"none", "stopped", "no_thread", "breaker_open", "bulkhead_full"}, refusal);
}

const char *retry_end_name(int retry_end) {
  return name_among({"none", "exhausted", "no_time", "throttled", "not_retryable", "cancelled"},
                    retry_end);
}

void Summary::refuse(int cause) {
  refusal = cause;
  why =
      name_among({"", "not started: it was out of time or cancelled already",
                  "not started: no thread was free; see the policy's `threads`",
                  "not started: the circuit breaker is open", "not started: the bulkhead is full"},
                 cause);
}

void Outcome::stop(int why_stopped) {
  kind = why_stopped == CURFEW_REASON_TIMEOUT ? CURFEW_OUTCOME_TIMEOUT : CURFEW_OUTCOME_CANCELLED;
  reason = why_stopped;
  flags &= ~uint32_t{CURFEW_RESULT_COPIED | CURFEW_RESULT_FALLBACK};
  value = {};
}

bool Outcome::stop_if_scope_has() {
  if (curfew_check() == 0) {
    return false;
  }
  stop(curfew_token_reason(curfew_current()));
  return true;
}

bool Outcome::refuse_if_scope_has_stopped() {
  if (!stop_if_scope_has()) {
    return false;
  }
  refuse(CURFEW_REFUSAL_STOPPED);
  return true;
}

void Outcome::set_code(int returned) {
  code = returned;
  kind = returned >= 0 ? CURFEW_OUTCOME_OK : CURFEW_OUTCOME_ERROR;
  if (returned == -ETIMEDOUT || returned == -ECANCELED) {
    stop_if_scope_has();
  }
}

curfew_result Outcome::to_result(const char *key) const {
  return {.size = sizeof(curfew_result),
          .outcome = kind,
          .code = code,
          .reason = reason,
          .flags = flags,
          .attempts = attempts,
          .signal = signal,
          .value = value.data(),
          .length = value.length(),
          .budget = budget,
          .elapsed = elapsed,
          .strategy = strategy != nullptr ? strategy : CURFEW_COOPERATIVE,
          .key = key,
          .why = why,
          .refusal = refusal,
          .retry_end = retry_end};
}

Outcome failure(int error, const char *why) {
  Outcome outcome;
  outcome.kind = CURFEW_OUTCOME_ERROR;
  outcome.code = error;
  outcome.why = why;
  return outcome;
}

Outcome stop_or_failure(int error, const char *why) {
  Outcome outcome;
  if ((error == -ETIMEDOUT || error == -ECANCELED) && outcome.stop_if_scope_has()) {
    return outcome;
  }
  return failure(error, why);
}

} // namespace curfew::policy
