// A bell that one thread polls and any thread, or signal handler, rings.
#pragma once

#include "kernel/fd.h"
#include "kernel/syscall.h"

#include <cstdint>
#include <sys/eventfd.h>

namespace curfew::kernel {

inline Result<UniqueFd> open_eventfd() {
  return adopt_internal(sys_int(SYS_eventfd2, 0, EFD_CLOEXEC | EFD_NONBLOCK));
}

inline void ring_eventfd(int fd) {
  const uint64_t one = 1;
  sys(SYS_write, fd, &one, sizeof one);
}

inline void drain_eventfd(int fd) {
  uint64_t count = 0;
  sys(SYS_read, fd, &count, sizeof count);
}

} // namespace curfew::kernel
