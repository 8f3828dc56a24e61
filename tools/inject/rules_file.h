// The INI form of the rules.
#pragma once

#include "preload/rules/settings.h"

namespace curfew::inject {

// Adds the file's rules to `settings`. On false, it has said which line is wrong and why.
bool read_rules_file(const char *path, rules::Settings &settings);

} // namespace curfew::inject
