#include "kernel/fd.h"

#include "kernel/syscall.h"

#include <fcntl.h>

namespace curfew::kernel {

void UniqueFd::reset(int fd) {
  if (fd_ >= 0) {
    sys(SYS_close, fd_);
  }
  fd_ = fd;
}

Result<UniqueFd> adopt_internal(int fd_or_error) {
  if (fd_or_error < 0) {
    return Error{fd_or_error};
  }
  UniqueFd fd(fd_or_error);
  if (fd.get() > STDERR_FILENO) {
    return fd;
  }
  const int moved = sys_int(SYS_fcntl, fd.get(), F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  if (moved < 0) {
    return Error{moved};
  }
  return UniqueFd(moved);
}

} // namespace curfew::kernel
