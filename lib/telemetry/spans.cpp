#include "telemetry/spans.h"

#include "telemetry/fields.h"

namespace curfew::telemetry {
namespace {

void write_span(const curfew_event &event, const TraceParent &parent, const SpanId &id,
                Line &line) {
  constexpr int64_t kKindInternal = 1;
  constexpr int64_t kStatusError = 2;
  const int64_t start = event.time - std::min(std::max<int64_t>(event.elapsed, 0), event.time);
  (line << R"({"traceId":")").hex(parent.trace);
  (line << R"(","spanId":")").hex(id);
  if (parent.span != SpanId{}) {
    (line << R"(","parentSpanId":")").hex(parent.span);
  }
  (line << R"(","name":)").quote(event.name[0] != '\0' ? event.name : kind_name(event.kind));
  line << R"(,"kind":)" << kKindInternal << R"(,"startTimeUnixNano":")" << start
       << R"(","endTimeUnixNano":")" << event.time
       << R"(","attributes":[{"key":"thread.id","value":{"intValue":")" << event.thread << R"("}})";
  AttributeWriter attributes{line, "curfew."};
  write_fields(event, attributes);
  line << "]";
  if (is_timeout(event.outcome) || event.outcome == CURFEW_OUTCOME_ERROR) {
    line << R"(,"status":{"code":)" << kStatusError << R"(,"message":")"
         << outcome_name(event.outcome) << R"("})";
  }
  line << "}";
}

} // namespace

void Spans::write(const Entry &entry, int pid, Output &output) const {
  Line head;
  head << R"({"resourceSpans":[{"resource":{"attributes":[)"
       << R"({"key":"process.pid","value":{"intValue":")" << pid << R"("}})";
  Line tail;
  tail << R"(]},"scopeSpans":[{"scope":{"name":"libcurfew","version":")" CURFEW_BUILD_VERSION
          R"("},"spans":[)";
  write_span(entry.event, reader_.parent_of(entry), entry.span, tail);
  output.add({head.view(), resource_.attributes(), (tail << "]}]}]}\n").view()});
}

} // namespace curfew::telemetry
