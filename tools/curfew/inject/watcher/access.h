// Whether the kernel lets this process reach into another's sockets.
#pragma once

#include "kernel/fd.h"

#include <optional>
#include <sys/types.h>

namespace curfew::inject {

// A copy of another process's fd. It keeps the file open, so hold it only for a moment.
kernel::Result<kernel::UniqueFd> copy_fd(pid_t pid, int fd);

struct Obstacle {
  const char *what;
  const char *change;
};

// What stands in the way of watching this process's descendants, and of watching `pid`.
std::optional<Obstacle> obstacle_to_children();
std::optional<Obstacle> obstacle_to(pid_t pid);
// Whether Yama keeps a process without CAP_SYS_PTRACE to its descendants, at most.
bool yama_restricts();
// Whether it does so to this one.
bool reaches_only_descendants();

} // namespace curfew::inject
