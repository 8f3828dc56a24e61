// The counts, for people and as JSON. The rows most in need of attention come first.
#pragma once

#include "tally.h"

namespace curfew::trace {

using Lines = std::vector<std::string>;

Lines table_of(Tally tally);
Lines json_of(Tally tally);

} // namespace curfew::trace
