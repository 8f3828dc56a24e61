// --dump: a tree of processes, each with its state and what it is blocked on.
#pragma once

#include "process_list.h"

#include <cstdio>

namespace curfew::command {

void put_dump(FILE *out, const ProcessList &processes);

} // namespace curfew::command
