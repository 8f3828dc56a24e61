// The INI form of the rules.
#pragma once

#include "preload/rules/settings.h"

namespace curfew::inject {

// Adds the rules in `text` to `settings`. Returns 0, or else the number of the line that is wrong,
// with the reason in `problem`, which starts out empty.
unsigned parse_rules_file(std::string_view text, rules::Settings &settings, text::Writer &problem);

} // namespace curfew::inject
