// Events as OpenTelemetry spans, in OTLP/JSON: one TracesData message a line.
#pragma once

#include "telemetry/output.h"
#include "telemetry/resource.h"
#include "telemetry/trace.h"

namespace curfew::telemetry {

class Spans {
public:
  // `service` may be null. `parent` is for the spans that have no other.
  Spans(const char *service, TraceParent parent) : resource_(service), reader_(parent) {}

  // For a finish or an instant.
  void write(const Entry &entry, int pid, Output &output) const;

private:
  Resource resource_;
  SpanReader reader_;
};

} // namespace curfew::telemetry
