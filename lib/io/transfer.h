// Reading and writing any kind of fd.
#pragma once

#include "io/file_transfer.h"
#include "io/socket_transfer.h"

namespace curfew::io {

// readv or writev.
ssize_t transfer(Direction direction, int fd, Buffers buffers);

// read or write.
inline ssize_t transfer(Direction direction, int fd, const void *buffer, size_t size) {
  // Unlike read, an empty recv would discard a datagram.
  const bool as_socket = size != 0 || direction == Direction::kWrite;
  const ssize_t result = as_socket ? transfer_socket(direction, fd, 0, buffer, size) : -ENOTSOCK;
  if (result != -ENOTSOCK) [[likely]] {
    return result;
  }
  const iovec one{.iov_base = const_cast<void *>(buffer), .iov_len = size};
  return transfer_file(direction, fd, {&one, 1}, Form::kSingle);
}

// Transfers every byte, counting them in `moved`. Returns 0 or -errno.
int transfer_all(Direction direction, int fd, Buffers buffers, size_t &moved);

} // namespace curfew::io
