// Telling a network address from the name of a file. Header-only; the tracer uses it too.
#pragma once

#include "time/ascii.h"

#include <algorithm>
#include <string_view>

namespace curfew::telemetry {

// A URL, or host:port with or without a path after it. "./" before a name makes it a file's.
inline bool is_address(std::string_view text) {
  constexpr size_t kLongestPort = 5;
  const size_t slash = std::min(text.find('/'), text.size());
  std::string_view port(text.data(), slash);
  const size_t colon = port.rfind(':');
  if (colon == std::string_view::npos) {
    return false;
  }
  port.remove_prefix(colon + 1);
  text.remove_prefix(slash);
  return port.empty() ? text.starts_with("//")
                      : port.size() <= kLongestPort && std::ranges::all_of(port, ascii::is_digit);
}

} // namespace curfew::telemetry
