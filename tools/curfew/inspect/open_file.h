// Saying what an fd of another process leads to. `task` is an open directory of it in /proc.
#pragma once

#include <cstdio>
#include <sys/types.h>

namespace curfew::command {

// A path, a pipe's number, or a socket's protocol and both its ends.
void put_open_file(FILE *out, pid_t pid, int task, int fd);

bool is_socket(int task, int fd);

} // namespace curfew::command
