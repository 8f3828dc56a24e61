// Reading a socket's option.
#pragma once

#include "kernel/syscall.h"

#include <sys/socket.h>

namespace curfew::kernel {

// For one at level SOL_SOCKET that is an int. Returns its value, or -errno.
inline int socket_option(int fd, int name) {
  int value = 0;
  socklen_t size = sizeof value;
  const int error = kernel::sys_int(SYS_getsockopt, fd, SOL_SOCKET, name, &value, &size);
  return error != 0 ? error : value;
}

// Takes the error that the socket has for its next call: 0 or -errno.
inline int socket_error(int fd) {
  const int error = socket_option(fd, SO_ERROR);
  return error > 0 ? -error : error;
}

} // namespace curfew::kernel
