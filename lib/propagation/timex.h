// X-TIMEx-Deadline. The grammar is in docs/library/propagation.md.
#pragma once

#include "propagation/reading.h"
#include "propagation/value_text.h"

namespace curfew::propagation {

// Fills in the reading and returns null, or returns the problem and leaves the reading alone.
const char *read_timex(std::string_view value, Reading &reading);

bool is_origin(std::string_view text);

// What has been passed on so far. `origin` is valid or empty, and `depth` isn't negative.
struct Trail {
  std::string_view origin;
  int depth;
};

void write_timex(Duration left, Trail trail, ValueText &out);
void write_timex_wall(Duration left, Trail trail, ValueText &out);

} // namespace curfew::propagation
