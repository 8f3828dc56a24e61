// Starting the program under the shim.
#pragma once

#include "preload/rules/settings.h"

namespace curfew::inject {

// Becomes the program. It returns only on failure, with the launcher's exit status.
int become(char **command, const rules::Settings &settings);

// Runs the program as a child, prints the table of its waits however it ends, and ends as it did.
int observe(char **command, rules::Settings &settings);

} // namespace curfew::inject
