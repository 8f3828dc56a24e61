// Naming the system call that a thread is blocked in, and what that call is waiting for.
#pragma once

#include <cstdio>
#include <sys/types.h>

namespace curfew::command {

// Writes " in read on fd 3 (...)", or as much of it as the kernel lets this process see. `task` is
// the thread's open directory in /proc.
void put_blocked_call(FILE *out, pid_t pid, int task);

} // namespace curfew::command
