// The numbers in X-TIMEx-Deadline. Nothing here depends on the locale or on floating point.
#pragma once

#include "propagation/reading.h"

#include <optional>

namespace curfew::propagation {

// A signed decimal with an optional fraction and exponent, as whole nanoseconds. It saturates.
std::optional<Duration> read_milliseconds(std::string_view text);

// A signed integer. It saturates.
std::optional<int64_t> read_integer(std::string_view text);

} // namespace curfew::propagation
