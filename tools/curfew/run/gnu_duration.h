// GNU timeout's durations: one strtod number, then at most one of s, m, h and d.
#pragma once

#include "time/deadline.h"

#include <optional>

namespace curfew::command {

// Rounds up and saturates.
std::optional<time::Duration> parse_gnu_duration(const char *text);

} // namespace curfew::command
