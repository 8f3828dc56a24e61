// The W3C traceparent header: a trace, and a span in it.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

namespace curfew::telemetry {

using TraceId = std::array<uint8_t, 16>;
using SpanId = std::array<uint8_t, 8>;

// All zero for none.
struct TraceParent {
  TraceId trace{};
  SpanId span{};
  uint8_t flags = 0;
  bool made_up = false; // the trace began in this process, for want of any other

  bool operator==(const TraceParent &) const = default;
  explicit operator bool() const { return trace != TraceId{}; }
};

std::optional<TraceParent> parse_traceparent(std::string_view text);

inline constexpr size_t kTraceParentLength = 55;

using TraceParentText = std::array<char, kTraceParentLength + 1>;

// In version 00, with a NUL.
TraceParentText format_traceparent(const TraceParent &parent);

// Where `parent` lies once a trace that was made up has given way to `outer`, which may be none.
TraceParent under(const TraceParent &outer, const TraceParent &parent);

} // namespace curfew::telemetry
