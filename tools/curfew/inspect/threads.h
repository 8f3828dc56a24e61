// For --dump: what the threads of one process are doing, with those that wait alike on one line.
#pragma once

#include "output/text.h"
#include "process_list.h"

#include <cstdio>

namespace curfew::command {

const char *state_name(char state);

// One thread, now. One that has gone is in the state 'X'.
struct ThreadState {
  ThreadState(pid_t pid, pid_t thread);

  process::Stat stat{};
  Text doing; // such as "sleeping in read on fd 3 (...)"
};

// After `hurry_from`, threads are only counted.
void put_threads(FILE *out, const Resident &resident, int indent, time::Deadline hurry_from);

} // namespace curfew::command
