// Pairs of connected fds: close-on-exec, blocking, and above the standard streams.
#pragma once

#include "kernel/fd.h"
#include "kernel/lock.h"
#include "kernel/syscall.h"

#include <fcntl.h>
#include <sys/socket.h>

namespace curfew::process {

struct Pipe {
  kernel::UniqueFd reader;
  kernel::UniqueFd writer;
};

inline kernel::Result<Pipe> adopt_pair(int error, const int (&fds)[2]) {
  if (error != 0) {
    return kernel::Error{error};
  }
  auto reader = kernel::adopt_internal(fds[0]);
  auto writer = kernel::adopt_internal(fds[1]);
  if (!reader || !writer) {
    return kernel::Error{reader ? writer.error() : reader.error()};
  }
  return Pipe{std::move(*reader), std::move(*writer)};
}

inline kernel::Result<Pipe> open_pipe() {
  int fds[2] = {};
  return adopt_pair(kernel::sys_int(SYS_pipe2, fds, O_CLOEXEC), fds);
}

// Carries whole messages, both ways.
inline kernel::Result<Pipe> open_channel() {
  int fds[2] = {};
  return adopt_pair(kernel::sys_int(SYS_socketpair, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, fds),
                    fds);
}

// A fork takes this lock last. A child then has either both an fd and the record that tells it to
// close it, or neither.
inline constinit kernel::Lock closing_lock;

inline void close_fork_safely(kernel::UniqueFd &fd) {
  const kernel::Guard guard(closing_lock);
  fd.reset();
}

} // namespace curfew::process
