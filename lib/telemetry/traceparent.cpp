#include "telemetry/traceparent.h"

#include <span>

namespace curfew::telemetry {
namespace {

constexpr std::string_view kDigits = "0123456789abcdef";

char *put_part(char *end, std::span<const uint8_t> bytes) {
  *end++ = '-';
  for (const uint8_t byte : bytes) {
    *end++ = kDigits[byte >> 4];
    *end++ = kDigits[byte & 0xF];
  }
  return end;
}

// Takes lower-case hex digits, and the dash that must follow unless the text ends there.
bool take_part(std::string_view &text, std::span<uint8_t> bytes) {
  if (text.size() < 2 * bytes.size()) {
    return false;
  }
  for (uint8_t &byte : bytes) {
    const size_t high = kDigits.find(text[0]);
    const size_t low = kDigits.find(text[1]);
    if (high == std::string_view::npos || low == std::string_view::npos) {
      return false;
    }
    byte = static_cast<uint8_t>(high << 4 | low);
    text.remove_prefix(2);
  }
  const bool dash = text.starts_with('-');
  text.remove_prefix(dash ? 1 : 0);
  return dash || text.empty();
}

} // namespace

// Version 00 is exactly four parts. A later one starts with those, and may add more.
std::optional<TraceParent> parse_traceparent(std::string_view text) {
  while (text.starts_with(' ') || text.starts_with('\t')) {
    text.remove_prefix(1);
  }
  while (text.ends_with(' ') || text.ends_with('\t')) {
    text.remove_suffix(1);
  }
  const size_t length = text.size();
  uint8_t version[1] = {};
  TraceParent parent;
  if (!take_part(text, version) || !take_part(text, parent.trace) ||
      !take_part(text, parent.span) || !take_part(text, {&parent.flags, 1})) {
    return std::nullopt;
  }
  const bool well_formed = version[0] == 0 ? length == kTraceParentLength : version[0] != 0xFF;
  return well_formed && parent && parent.span != SpanId{} ? std::optional(parent) : std::nullopt;
}

TraceParentText format_traceparent(const TraceParent &parent) {
  constexpr uint8_t kSampledAndRandom = 3; // flags that aren't known mustn't be sent on
  const uint8_t flags = parent.flags & kSampledAndRandom;
  TraceParentText text{'0', '0'};
  put_part(put_part(put_part(text.data() + 2, parent.trace), parent.span), {&flags, 1});
  return text;
}

TraceParent under(const TraceParent &outer, const TraceParent &parent) {
  if (!outer || (parent && !parent.made_up)) {
    return parent;
  }
  return {outer.trace, parent.span != SpanId{} ? parent.span : outer.span, outer.flags};
}

} // namespace curfew::telemetry
