#include "io/transfer.h"

#include "kernel/message.h"

#include <climits>

namespace curfew::io {

ssize_t transfer(Direction direction, int fd, Buffers buffers) {
  msghdr message = kernel::message_of(buffers);
  const ssize_t result =
      size_of(buffers) == 0 ? -ENOTSOCK : transfer_socket(direction, fd, 0, message);
  return result != -ENOTSOCK ? result : transfer_file(direction, fd, buffers, Form::kVector);
}

int transfer_all(Direction direction, int fd, Buffers buffers, size_t &moved) {
  if (size_of(buffers) == 0) {
    return static_cast<int>(transfer(direction, fd, Buffers()));
  }
  size_t offset = 0; // into the first buffer
  for (;;) {
    while (!buffers.empty() && offset >= buffers.front().iov_len) {
      offset -= buffers.front().iov_len;
      buffers = buffers.subspan(1);
    }
    if (buffers.empty()) {
      return 0;
    }
    const iovec &first = buffers.front();
    const ssize_t result =
        offset == 0 && buffers.size() > 1
            ? transfer(direction, fd, buffers.first(std::min<size_t>(buffers.size(), IOV_MAX)))
            : transfer(direction, fd, static_cast<char *>(first.iov_base) + offset,
                       first.iov_len - offset);
    if (result <= 0) {
      const int ended = direction == Direction::kRead ? -ENODATA : -EIO;
      return result == 0 ? ended : static_cast<int>(result);
    }
    moved += static_cast<size_t>(result);
    offset += static_cast<size_t>(result);
  }
}

} // namespace curfew::io
