// Waiting for the first of several channels and fds.
#pragma once

#include <curfew/channel.h>
#include <span>

namespace curfew::sync {

// Returns what curfew_select does.
int select(std::span<curfew_case> cases);

} // namespace curfew::sync
