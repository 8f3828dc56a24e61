// Whether `curfew inject` can have its watcher.
#pragma once

#include "finding.h"

namespace curfew::command {

Finding check_watcher();

} // namespace curfew::command
