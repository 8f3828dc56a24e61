// The five checks.
#pragma once

#include "findings.h"

namespace curfew::lint {

std::vector<Finding> run_checks(const Unit &unit);

} // namespace curfew::lint
