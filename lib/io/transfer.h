// Reading and writing any kind of fd without blocking past the scope, or changing its flags.
#pragma once

#include "io/retry.h"
#include "kernel/syscall.h"

#include <sys/socket.h>
#include <sys/uio.h>

namespace curfew::io {

enum class Direction { kRead, kWrite };

using Buffers = std::span<const iovec>;

constexpr short events_for(Direction direction) {
  return direction == Direction::kRead ? POLLIN : POLLOUT;
}

constexpr const char *name_of(Direction direction) {
  return direction == Direction::kRead ? "read" : "write";
}

// One try of a socket call. Past a bad fd, -ENOTSOCK is the only way to learn that it isn't one.
inline ssize_t try_socket(Direction direction, int fd, const void *buffer, size_t size, int flags) {
  return direction == Direction::kRead
             ? kernel::sys(SYS_recvfrom, fd, buffer, size, flags | MSG_DONTWAIT, nullptr, nullptr)
             : kernel::sys(SYS_sendto, fd, buffer, size, flags | MSG_DONTWAIT | MSG_NOSIGNAL,
                           nullptr, 0);
}

inline ssize_t try_socket(Direction direction, int fd, const msghdr *message, int flags) {
  return direction == Direction::kRead
             ? kernel::sys(SYS_recvmsg, fd, message, flags | MSG_DONTWAIT)
             : kernel::sys(SYS_sendmsg, fd, message, flags | MSG_DONTWAIT | MSG_NOSIGNAL);
}

// recv, send, recvmsg or sendmsg. `what` is a buffer and its size, or a message.
template <class... What>
ssize_t transfer_socket(Direction direction, int fd, int flags, What... what) {
  const auto attempt = [&] { return try_socket(direction, fd, what..., flags); };
  // Reading urgent data or the error queue never waits, even on a blocking socket.
  const int no_wait = MSG_DONTWAIT | (direction == Direction::kRead ? MSG_OOB | MSG_ERRQUEUE : 0);
  if ((flags & no_wait) != 0) {
    const int stopped = curfew_check();
    return stopped != 0 ? stopped : attempt();
  }
  Waiter waiter(fd, events_for(direction), name_of(direction));
  return retry(waiter, attempt);
}

// readv or writev.
ssize_t transfer(Direction direction, int fd, Buffers buffers);

// read or write, with the least possible on the way to a ready socket.
ssize_t transfer_not_socket(Direction direction, int fd, Buffers buffers);
inline ssize_t transfer(Direction direction, int fd, const void *buffer, size_t size) {
  // Unlike read, an empty recv would discard a datagram.
  const bool as_socket = size != 0 || direction == Direction::kWrite;
  const ssize_t result = as_socket ? transfer_socket(direction, fd, 0, buffer, size) : -ENOTSOCK;
  if (result != -ENOTSOCK) [[likely]] {
    return result;
  }
  const iovec one{.iov_base = const_cast<void *>(buffer), .iov_len = size};
  return transfer_not_socket(direction, fd, {&one, 1});
}

// Transfers every byte, counting them in `moved`. Returns 0 or -errno.
int transfer_all(Direction direction, int fd, Buffers buffers, size_t &moved);

} // namespace curfew::io
