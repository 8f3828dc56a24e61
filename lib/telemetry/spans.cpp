#include "telemetry/spans.h"

#include "kernel/syscall.h"
#include "telemetry/emit.h"
#include "telemetry/fields.h"
#include "time/clock.h"

#include <bit>
#include <cstdlib>
#include <sys/random.h>

namespace curfew::telemetry {
namespace {

// A bijection that spreads every bit over the word (the finaliser of SplitMix64).
uint64_t scramble(uint64_t bits) {
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
  return bits ^ bits >> 31;
}

// Each attribute follows an earlier one. OTLP/JSON has 64-bit integers as strings.
struct AttributeWriter {
  Line &line;
  std::string_view prefix;

  Line &open(std::string_view key, std::string_view suffix = "") {
    return line << R"(,{"key":")" << prefix << key << suffix << R"(","value":{)";
  }
  void text(std::string_view key, std::string_view value) {
    (open(key) << R"("stringValue":)").quote(value);
    line << "}}";
  }
  void number(std::string_view key, int64_t value, std::string_view suffix = "") {
    open(key, suffix) << R"("intValue":")" << value << R"("}})";
  }
  void duration(std::string_view key, time::Duration value) { number(key, value, "_ns"); }
  void flag(std::string_view key) { open(key) << R"("boolValue":true}})"; }
};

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

Spans::Spans(const char *service, TraceParent parent) : default_parent_(parent) {
  for (const char *name : {service, static_cast<const char *>(secure_getenv("OTEL_SERVICE_NAME")),
                           static_cast<const char *>(program_invocation_short_name)}) {
    if (service_[0] == '\0') {
      copy_text(service_, name);
    }
  }
  start_afresh();
}

void Spans::start_afresh() {
  for (Set &set : open_) {
    for (OpenSpan &span : set) {
      if (span.id != 0) { // reading alone copies no page
        span.id = 0;
      }
    }
  }
  if (kernel::sys(SYS_getrandom, salt_, sizeof salt_, GRND_NONBLOCK) != sizeof salt_) {
    for (uint64_t &salt : salt_) {
      salt = scramble(scramble(salt + static_cast<uint64_t>(getpid())) ^
                      static_cast<uint64_t>(time::read_clock(CLOCK_REALTIME)));
    }
  }
}

Spans::Set &Spans::set_of(int64_t id) { return open_[scramble(static_cast<uint64_t>(id)) % kSets]; }

Spans::OpenSpan *Spans::find(int64_t id) {
  Set &set = set_of(id);
  auto *span = std::ranges::find(set, id, &OpenSpan::id);
  return id != 0 && span != set.end() ? span : nullptr;
}

SpanId Spans::span_id(int64_t id) const {
  return std::bit_cast<SpanId>(scramble(static_cast<uint64_t>(id) ^ salt_[0]));
}

// A traceparent that the thread has set since the enclosing span began comes before that span:
// this is a request in a server whose loop has a scope of its own.
TraceParent Spans::find_parent(const Entry &entry, int64_t id) {
  const OpenSpan *outer = find(entry.event.parent);
  if (outer != nullptr && (!entry.context || entry.context == outer->context)) {
    return {outer->parent.trace, span_id(outer->id)};
  }
  if (entry.context || default_parent_) {
    return entry.context ? entry.context : default_parent_;
  }
  const auto bits = static_cast<uint64_t>(id);
  return {std::bit_cast<TraceId>(std::array{scramble(bits ^ salt_[1]), scramble(bits ^ salt_[2])})};
}

void Spans::write(const Entry &entry, int pid, Line &line) {
  const curfew_event &event = entry.event;
  // An instant may bear the id of the work that it is about, but is a span of its own.
  const int64_t id = event.phase == CURFEW_PHASE_INSTANT || event.id == 0 ? new_id() : event.id;
  OpenSpan *open = find(id);
  const TraceParent parent = open != nullptr ? open->parent : find_parent(entry, id);
  if (open != nullptr) {
    *open = {};
  }
  if (event.phase == CURFEW_PHASE_START) {
    const auto age = [](const OpenSpan &span) { return span.id == 0 ? INT64_MIN : span.started; };
    *std::ranges::min_element(set_of(id), {}, age) = {id, event.time, entry.context, parent};
    return;
  }
  line << R"({"resourceSpans":[{"resource":{"attributes":[)"
       << R"({"key":"process.pid","value":{"intValue":")" << pid << R"("}})";
  AttributeWriter{line, ""}.text("service.name", service_);
  line << R"(]},"scopeSpans":[{"scope":{"name":"libcurfew","version":")" CURFEW_BUILD_VERSION
          R"("},"spans":[)";
  write_span(event, parent, span_id(id), line);
  line << "]}]}]}";
}

} // namespace curfew::telemetry
