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

  bool operator==(const TraceParent &) const = default;
  explicit operator bool() const { return trace != TraceId{}; }
};

std::optional<TraceParent> parse_traceparent(std::string_view text);

} // namespace curfew::telemetry
