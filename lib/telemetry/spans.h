// Events as OpenTelemetry spans, in OTLP/JSON: one TracesData message a line.
#pragma once

#include "telemetry/entry.h"
#include "telemetry/line.h"

namespace curfew::telemetry {

class Spans {
public:
  // `service` may be null. `parent` is for the spans that have no other.
  Spans(const char *service, TraceParent parent);

  // A start writes nothing: it only fixes the trace that the span and its children belong to.
  // The line isn't ended.
  void write(const Entry &entry, int pid, Line &line);

  // For a forked child, whose ids repeat its parent's.
  void start_afresh();

private:
  struct OpenSpan {
    int64_t id; // 0 for a free place
    int64_t started;
    TraceParent context;
    TraceParent parent; // its span is zero for the root of a trace
  };

  // When a set is full the oldest span in it is forgotten, and its later children start new traces.
  static constexpr size_t kSets = 2048;
  using Set = std::array<OpenSpan, 4>;

  Set &set_of(int64_t id);
  OpenSpan *find(int64_t id);
  SpanId span_id(int64_t id) const;
  TraceParent find_parent(const Entry &entry, int64_t id);

  char service_[96]{}; // with a longer one, a span whose every byte is escaped would outgrow a Line
  TraceParent default_parent_;
  uint64_t salt_[3]{};
  std::array<Set, kSets> open_{};
};

} // namespace curfew::telemetry
