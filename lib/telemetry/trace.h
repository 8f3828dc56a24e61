// Which trace a piece of work belongs to.
//
// That is settled on the work's own thread as it starts, so it doesn't depend on what a sink takes
// or loses. Whoever hands work to another thread or process takes trace_inside() along.
#pragma once

#include "telemetry/entry.h"

#include <utility>

namespace curfew::telemetry {

// The calling thread's own: the request that it is serving.
inline constinit thread_local TraceParent thread_trace;

// Makes `parent` the calling thread's own for a while.
class InTrace {
public:
  explicit InTrace(const TraceParent &parent) : before_(std::exchange(thread_trace, parent)) {}
  ~InTrace() { thread_trace = before_; }
  InTrace(const InTrace &) = delete;
  InTrace &operator=(const InTrace &) = delete;

private:
  TraceParent before_;
};

// The parent of whatever the calling thread starts inside the work `id`, which may be 0.
TraceParent trace_inside(int64_t id);
// The same for another process, which knows nothing of our sinks' defaults.
TraceParent trace_to_send(int64_t id);

// Open spans are remembered while one of these exists.
class SpanReader {
public:
  // `parent`, unless it is none, is for the spans that have no other.
  explicit SpanReader(const TraceParent &parent);
  ~SpanReader();
  SpanReader(const SpanReader &) = delete;
  SpanReader &operator=(const SpanReader &) = delete;

  TraceParent parent_of(const Entry &entry) const { return under(parent_, entry.parent); }

private:
  TraceParent parent_;
};

bool spans_are_read();

// Remembers a start. For any other event, fills in the entry's place.
void place_in_trace(Entry &entry);

} // namespace curfew::telemetry
