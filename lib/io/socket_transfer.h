// Sending and receiving as on a blocking socket, by calls that never block.
#pragma once

#include "io/buffers.h"
#include "kernel/syscall.h"

#include <curfew/scope.h>
#include <sys/socket.h>

namespace curfew::io {

// recvmsg or sendmsg. Only a received message is written to.
ssize_t transfer_socket(Direction direction, int fd, int flags, msghdr &message);

// The rest of a recv or send whose first try gave `first`.
ssize_t finish_transfer(Direction direction, int fd, int flags, iovec buffer, ssize_t first);

// recv or send, with the least possible on the way to a ready socket. Past a bad fd, -ENOTSOCK is
// the cheapest way to learn that it isn't one.
inline ssize_t transfer_socket(Direction direction, int fd, int flags, const void *buffer,
                               size_t size) {
  if (const int stopped = curfew_check()) {
    return stopped;
  }
  const ssize_t result =
      direction == Direction::kRead
          ? kernel::sys(SYS_recvfrom, fd, buffer, size, flags | MSG_DONTWAIT, nullptr, nullptr)
          : kernel::sys(SYS_sendto, fd, buffer, size, flags | MSG_DONTWAIT | MSG_NOSIGNAL, nullptr,
                        0);
  if ((result >= 0 && static_cast<size_t>(result) == size) || result == -ENOTSOCK) [[likely]] {
    return result;
  }
  return finish_transfer(direction, fd, flags, {const_cast<void *>(buffer), size}, result);
}

} // namespace curfew::io
