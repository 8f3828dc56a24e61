// Deadline headers of every kind: their names, and reading and writing them.
#pragma once

#include "propagation/timex.h"

#include <span>

namespace curfew::propagation {

constexpr bool is_kind(curfew_header kind) {
  return kind >= CURFEW_HEADER_TIMEX && kind <= CURFEW_HEADER_TIMEX_WALL;
}

const char *name_of(curfew_header kind);
curfew_header kind_of(std::string_view name);

// These report unreadable headers and clock skew as events.
Reading read_header(curfew_header kind, std::string_view value);
Reading read_tightest(std::span<const curfew_field> fields);

void write_header(curfew_header kind, Duration left, Trail trail, ValueText &out);

Duration set_skew_tolerance(Duration tolerance);

// The origin with a NUL, as events need it.
struct OriginText {
  explicit OriginText(std::string_view origin) { std::ranges::copy(origin, text); }
  char text[CURFEW_ORIGIN_MAX + 1]{};
};

} // namespace curfew::propagation
