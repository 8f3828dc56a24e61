// The TIME of --until.
#pragma once

#include <ctime>
#include <string_view>

namespace curfew::command {

struct ParsedUntil {
  timespec value{};              // on the wall clock
  const char *problem = nullptr; // static; null on success
};

// Takes what time::parse_instant does, and @SECONDS since 1970. A time of day alone is the next one
// after `now`.
ParsedUntil parse_until(std::string_view text, time_t now);

} // namespace curfew::command
