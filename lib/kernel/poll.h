// Looking at fds without waiting.
#pragma once

#include "kernel/syscall.h"

#include <ctime>
#include <poll.h>
#include <span>

namespace curfew::kernel {

// Returns how many are ready, or -errno.
inline int poll_now(std::span<pollfd> fds) {
  int ready = -EINTR;
  while (ready == -EINTR) {
    timespec no_wait{};
    ready = sys_int(SYS_ppoll, fds.data(), fds.size(), &no_wait, nullptr, 0);
  }
  return ready;
}

} // namespace curfew::kernel
