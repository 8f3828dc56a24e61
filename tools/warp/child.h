// The program that the launcher stands in for: its signals, its streams and its exit status.
#pragma once

#include "preload/warp/raw.h"

#include <optional>

namespace curfew::warp {

// Starts the program, and rings `doorbell` whenever a child ends. Says why, and returns false, if
// it can't.
bool start_child(char **command, Word &doorbell);

// Reaps what has ended, orphans too. Returns the program's wait status once it has one.
std::optional<int> reap_children();

// Dies of the program's signal, or returns its exit status.
int end_as(int wait_status);

} // namespace curfew::warp
