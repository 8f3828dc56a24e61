// One event, for people and as JSON.
#pragma once

#include "table.h"

namespace curfew::trace {

Lines text_of_event(const message &event, const Lines &frames);
// `frames` is null unless stacks were asked for.
std::string json_of_event(const message &event, const Lines *frames);

} // namespace curfew::trace
