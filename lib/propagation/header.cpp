#include "propagation/header.h"

#include "kernel/atomic.h"
#include "propagation/counts.h"
#include "telemetry/emit.h"
#include "telemetry/origins.h"
#include "time/clock.h"

#include <curfew/scope.h>

namespace curfew::propagation {
namespace {

// Indexed by kind.
constexpr std::string_view kNames[] = {"",
                                       "X-TIMEx-Deadline",
                                       "grpc-timeout",
                                       "x-envoy-expected-rq-timeout-ms",
                                       "Connect-Timeout-Ms",
                                       "x-envoy-upstream-rq-timeout-ms",
                                       "x-envoy-upstream-rq-per-try-timeout-ms",
                                       "X-TIMEx-Deadline"};

constinit kernel::Atomic<Duration> skew_tolerance{250 * time::kMillisecond};

const char *read_value(curfew_header kind, std::string_view value, Reading &reading) {
  switch (kind) {
  case CURFEW_HEADER_TIMEX:
  case CURFEW_HEADER_TIMEX_WALL:
    return read_timex(value, reading);
  case CURFEW_HEADER_GRPC:
    return read_grpc(trimmed(value), reading);
  case CURFEW_HEADER_CONNECT:
    return read_connect(trimmed(value), reading);
  default:
    return read_envoy(trimmed(value), reading);
  }
}

// The value itself stays out of the event: it is a stranger's text.
[[gnu::cold]] void report(curfew_header kind, size_t length, const Reading &reading) {
  if (reading.problem != nullptr) {
    telemetry::instant({.kind = CURFEW_EVENT_HEADER_UNREADABLE,
                        .name = name_of(kind),
                        .parent = curfew_current(),
                        .outcome = CURFEW_OUTCOME_ERROR,
                        .error = -EBADMSG,
                        .value = static_cast<int64_t>(length),
                        .detail = reading.problem});
    return;
  }
  telemetry::note_origin(reading.deadline, reading.origin);
  if (std::abs(reading.skew) <= skew_tolerance.load()) {
    return;
  }
  if (const Duration left = time::remaining(reading.deadline); left > 0) {
    telemetry::instant({.kind = CURFEW_EVENT_CLOCK_SKEW,
                        .name = name_of(kind),
                        .parent = curfew_current(),
                        .budget = left,
                        .value = reading.skew,
                        .detail = OriginText(reading.origin).text});
  }
}

void merge(Reading &all, const Reading &one) {
  all.problem = all.problem != nullptr ? all.problem : one.problem;
  if (one.header == CURFEW_HEADER_NONE) {
    return;
  }
  const bool tighter = all.header == CURFEW_HEADER_NONE || one.deadline < all.deadline;
  if (tighter) {
    all.header = one.header;
    all.deadline = one.deadline;
  }
  if (!one.origin.empty() && (tighter || all.origin.empty())) {
    all.origin = one.origin;
  }
  if (one.skew != 0 && (tighter || all.skew == 0)) {
    all.skew = one.skew;
  }
  all.depth = std::max(all.depth, one.depth);
}

} // namespace

const char *name_of(curfew_header kind) { return is_kind(kind) ? kNames[kind].data() : nullptr; }

curfew_header kind_of(std::string_view name) {
  for (curfew_header kind = CURFEW_HEADER_TIMEX; is_kind(kind); ++kind) {
    if (std::ranges::equal(name, kNames[kind], {}, to_lower, to_lower)) {
      return kind;
    }
  }
  return CURFEW_HEADER_NONE;
}

Reading read_header(curfew_header kind, std::string_view value) {
  Reading reading;
  if (value.empty()) {
    return reading;
  }
  reading.problem = read_value(kind, value, reading);
  reading.header = reading.problem == nullptr ? kind : CURFEW_HEADER_NONE;
  if (telemetry::active()) {
    report(kind, value.size(), reading);
  }
  return reading;
}

Reading read_tightest(std::span<const curfew_field> fields) {
  Reading all;
  for (const curfew_field &field : fields) {
    if (field.name == nullptr || field.value == nullptr) {
      continue;
    }
    if (const curfew_header kind = kind_of({field.name, field.name_len})) {
      merge(all, read_header(kind, {field.value, field.value_len}));
    }
  }
  return all;
}

void write_header(curfew_header kind, Duration left, Trail trail, ValueText &out) {
  switch (kind) {
  case CURFEW_HEADER_TIMEX:
    return write_timex(left, trail, out);
  case CURFEW_HEADER_TIMEX_WALL:
    return write_timex_wall(left, trail, out);
  case CURFEW_HEADER_GRPC:
    return write_grpc(left, out);
  case CURFEW_HEADER_CONNECT:
    return write_connect(left, out);
  default:
    return write_envoy(left, out);
  }
}

Duration set_skew_tolerance(Duration tolerance) { return skew_tolerance.exchange(tolerance); }

} // namespace curfew::propagation
