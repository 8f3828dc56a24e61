// A caller's buffers, and the part of them that is still to be moved.
#pragma once

#include <algorithm>
#include <cstdint>
#include <poll.h>
#include <span>
#include <sys/uio.h>

namespace curfew::io {

enum class Direction { kRead, kWrite };

constexpr short events_for(Direction direction) {
  return direction == Direction::kRead ? POLLIN : POLLOUT;
}

constexpr const char *name_of(Direction direction) {
  return direction == Direction::kRead ? "read" : "write";
}

using Buffers = std::span<const iovec>;

// How much one system call would move at the most: the kernel stops just short of 2 GiB.
inline size_t size_of(Buffers buffers) {
  constexpr size_t kMost = 0x7ffff000;
  size_t total = 0;
  for (const iovec &buffer : buffers) {
    total += std::min(buffer.iov_len, kMost - total);
  }
  return total;
}

// The caller's array is never changed, so a part of it is a copy.
class Part {
public:
  // The bytes from `from` up to `to`, or as many of them as fit.
  Buffers of(Buffers buffers, size_t from, size_t to) {
    size_t count = 0;
    size_t left = to - from;
    for (const iovec &buffer : buffers) {
      const size_t skipped = std::min(from, buffer.iov_len);
      const size_t length = std::min(buffer.iov_len - skipped, left);
      from -= skipped;
      if (length != 0) {
        copy_[count++] = {static_cast<char *>(buffer.iov_base) + skipped, length};
        left -= length;
      }
      if (left == 0 || count == std::size(copy_)) {
        break;
      }
    }
    return {copy_, count};
  }

private:
  iovec copy_[32];
};

// Bytes that have moved are always reported, and an error waits for the next call.
constexpr ssize_t count_or(size_t moved, ssize_t error) {
  return moved != 0 ? static_cast<ssize_t>(moved) : error;
}

} // namespace curfew::io
