// For --dump: what the threads of one process are doing, with those that wait alike on one line.
#pragma once

#include "process_list.h"

#include <cstdio>

namespace curfew::command {

const char *state_name(char state);

// After `hurry_from`, threads are only counted.
void put_threads(FILE *out, const Resident &resident, int indent, time::Deadline hurry_from);

} // namespace curfew::command
