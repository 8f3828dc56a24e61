// --help and --version of `curfew run` and curfew-timeout. Both return the exit status.
#pragma once

#include "options.h"

namespace curfew::command {

int print_help(Dialect dialect);
int print_version(Dialect dialect);

} // namespace curfew::command
