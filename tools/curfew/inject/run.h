// Putting a program under the rules. Each returns the launcher's exit status.
#pragma once

#include "preload/rules/settings.h"

namespace curfew::inject {

// Starts the program. It becomes the program, unless it must report afterwards or be an ancestor.
int start(char **command, rules::Settings &settings, bool watches);

// Watches a running process until it ends, or until a signal asks this one to.
int attach(pid_t pid, const rules::Settings &settings);

} // namespace curfew::inject
