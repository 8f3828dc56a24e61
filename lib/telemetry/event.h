// An event as its source describes it, and its conversion to the public record. Header-only.
#pragma once

#include "telemetry/copy_text.h"
#include "time/deadline.h"

#include <cerrno>
#include <cstring>
#include <curfew/telemetry.h>

namespace curfew::telemetry {

// A flag from a shim that has fired its own probes for the event. No sink sees it.
inline constexpr uint32_t kAlreadyProbed = 1U << 31;

// <curfew/telemetry.h> says what each field means. Strings may be null, and of any length.
struct Event {
  int kind = 0;
  const char *name = nullptr;
  const char *strategy = nullptr;
  int64_t id = 0;
  int64_t parent = 0;
  int outcome = CURFEW_OUTCOME_NONE;
  int reason = CURFEW_REASON_NONE;
  int limit = CURFEW_LIMIT_NONE;
  int error = 0;
  int attempt = 0;
  uint32_t flags = 0;
  time::Duration budget = time::kForever;
  time::Duration elapsed = 0;
  time::Duration overrun = 0;
  int64_t value = 0;
  const char *call = nullptr;
  const char *detail = nullptr;
  const char *origin = nullptr;
  time::Deadline deadline = time::kNever; // that it obeyed, by which `origin` can be looked up
  int thread = 0;                         // if it is about another than the calling one
};

// The outcome that a verdict, or any other negative-errno result, stands for.
constexpr int outcome_of(int64_t result) {
  if (result >= 0) {
    return CURFEW_OUTCOME_OK;
  }
  if (result == -ETIMEDOUT) {
    return CURFEW_OUTCOME_TIMEOUT;
  }
  return result == -ECANCELED ? CURFEW_OUTCOME_CANCELLED : CURFEW_OUTCOME_ERROR;
}

constexpr bool is_timeout(int outcome) {
  return outcome >= CURFEW_OUTCOME_TIMEOUT && outcome <= CURFEW_OUTCOME_HARD_TIMEOUT;
}

// Work that has finished, late, without ever being stopped counts as overdue whoever reports it.
constexpr uint32_t flags_of(const Event &event, int phase) {
  const bool unstopped =
      event.outcome == CURFEW_OUTCOME_OK || event.outcome == CURFEW_OUTCOME_ERROR;
  const bool late = phase == CURFEW_PHASE_FINISH && unstopped && event.overrun > 0;
  return (event.flags & ~kAlreadyProbed) | (late ? uint32_t{CURFEW_EVENT_OVERDUE} : 0);
}

// Every byte that isn't set is zero, so the tracer can use the strings as keys.
inline curfew_event to_record(const Event &event, int phase) {
  curfew_event record{};
  record.size = sizeof record;
  record.kind = event.kind;
  record.phase = phase;
  record.outcome = event.outcome;
  record.reason = event.reason;
  record.limit = event.limit;
  record.error = event.error;
  record.attempt = event.attempt;
  record.flags = flags_of(event, phase);
  record.id = event.id;
  record.parent = event.parent;
  record.budget = event.budget;
  record.elapsed = event.elapsed;
  record.overrun = event.overrun;
  record.value = event.value;
  record.thread = event.thread;
  copy_text(record.name, event.name);
  copy_text(record.strategy, event.strategy);
  copy_text(record.call, event.call);
  copy_text(record.detail, event.detail);
  copy_text(record.origin, event.origin);
  return record;
}

} // namespace curfew::telemetry
