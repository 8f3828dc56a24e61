// Saying beforehand what the limits won't apply to.
#pragma once

#include "options.h"

namespace curfew::inject {

struct Reach {
  bool refused = false; // because of --strict, or since nothing could be done
  bool watches = false;
};

Reach check_reach(const Options &options, const rules::Settings &settings);

} // namespace curfew::inject
