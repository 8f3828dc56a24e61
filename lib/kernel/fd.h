// Ownership of a file descriptor.
#pragma once

#include "kernel/result.h"

namespace curfew::kernel {

class UniqueFd {
public:
  constexpr UniqueFd() = default;
  explicit UniqueFd(int fd) : fd_(fd) {}
  UniqueFd(UniqueFd &&other) noexcept : fd_(other.release()) {}
  UniqueFd &operator=(UniqueFd &&other) noexcept {
    reset(other.release());
    return *this;
  }
  ~UniqueFd() { reset(); }

  explicit operator bool() const { return fd_ >= 0; }
  int get() const { return fd_; }
  int release() { return std::exchange(fd_, -1); }
  void reset(int fd = -1);

private:
  int fd_ = -1;
};

// Takes the result of a system call that made a close-on-exec fd for the library's own use, and
// moves it above 2, where a host that closed its standard streams won't write into it.
Result<UniqueFd> adopt_internal(int fd_or_error);

} // namespace curfew::kernel
