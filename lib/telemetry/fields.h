// An event as named fields, the same in every format. Header-only; the tracer uses it too.
#pragma once

#include "telemetry/event.h"

#include <string_view>

namespace curfew::telemetry {

template <size_t N> constexpr const char *name_among(const char *const (&names)[N], int index) {
  return index >= 0 && static_cast<size_t>(index) < N ? names[index] : "unknown";
}

inline const char *kind_name(int kind) {
  static constexpr const char *kNames[] = {"unknown",
                                           "scope",
                                           "call",
                                           "composer",
                                           "hedge",
                                           "retry",
                                           "process",
                                           "injected",
                                           "abandoned",
                                           "observer_failed",
                                           "clock_skew",
                                           "header_rejected",
                                           "header_unreadable",
                                           "lost",
                                           "still_running",
                                           "token"};
  return kind >= CURFEW_EVENT_USER ? "user" : name_among(kNames, kind);
}

inline const char *phase_name(int phase) {
  static constexpr const char *kNames[] = {"instant", "start", "finish"};
  return name_among(kNames, phase);
}

inline const char *outcome_name(int outcome) {
  static constexpr const char *kNames[] = {"none",    "ok",           "error",       "cancelled",
                                           "timeout", "soft_timeout", "hard_timeout"};
  return name_among(kNames, outcome);
}

inline const char *reason_name(int reason) {
  static constexpr const char *kNames[] = {
      "none", "timeout", "explicit", "sibling_failed", "nursery_exited", "resource_exhausted"};
  const bool users = reason >= CURFEW_REASON_USER && reason <= CURFEW_REASON_MAX;
  return users ? "user" : name_among(kNames, reason);
}

inline const char *limit_name(int limit) {
  static constexpr const char *kNames[] = {"none", "total", "idle", "grace"};
  return name_among(kNames, limit);
}

// A record from another process may lack its NULs.
template <size_t N> std::string_view text_of(const char (&field)[N]) {
  return {field, strnlen(field, N)};
}

template <class Writer> void write_value(const curfew_event &event, Writer &writer) {
  switch (event.kind) {
  case CURFEW_EVENT_RETRY:
    return writer.duration("backoff", event.value);
  case CURFEW_EVENT_PROCESS:
    return writer.number("child", event.value);
  case CURFEW_EVENT_CLOCK_SKEW:
    return writer.duration("skew", event.value);
  case CURFEW_EVENT_HEADER_REJECTED:
    return writer.number("depth", event.value);
  case CURFEW_EVENT_HEADER_UNREADABLE:
    return writer.number("bytes", event.value);
  case CURFEW_EVENT_LOST:
    return writer.number("count", event.value);
  default:
    return writer.number("value", event.value);
  }
}

// Calls the writer's text, number, duration or flag, with a key, for each field that applies.
template <class Writer> void write_fields(const curfew_event &event, Writer &writer) {
  const auto text = [&](std::string_view key, std::string_view value) {
    if (!value.empty()) {
      writer.text(key, value);
    }
  };
  const auto number = [&](std::string_view key, int64_t value) {
    if (value != 0) {
      writer.number(key, value);
    }
  };
  text("event", kind_name(event.kind));
  number("kind", event.kind >= CURFEW_EVENT_USER ? event.kind : 0);
  text("name", text_of(event.name));
  text("strategy", text_of(event.strategy));
  text("outcome", event.outcome != 0 ? outcome_name(event.outcome) : "");
  text("reason", event.reason != 0 ? reason_name(event.reason) : "");
  number("reason_code", event.reason >= CURFEW_REASON_USER ? event.reason : 0);
  text("limit", event.limit != 0 ? limit_name(event.limit) : "");
  if ((event.flags & CURFEW_EVENT_INHERITED) != 0) {
    writer.flag("inherited");
  }
  if ((event.flags & CURFEW_EVENT_OVERDUE) != 0) {
    writer.flag("overdue");
  }
  number("error", event.error);
  number("attempt", event.attempt);
  if (event.budget != time::kForever) {
    writer.duration("budget", event.budget);
  }
  if (event.phase == CURFEW_PHASE_FINISH || event.elapsed != 0) {
    writer.duration("elapsed", event.elapsed);
  }
  if (event.overrun != 0 || is_timeout(event.outcome)) {
    writer.duration("overrun", event.overrun);
  }
  text("call", text_of(event.call));
  text("detail", text_of(event.detail));
  text("origin", text_of(event.origin));
  if (event.value != 0) {
    write_value(event, writer);
  }
}

} // namespace curfew::telemetry
