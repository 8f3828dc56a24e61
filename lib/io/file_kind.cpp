#include "io/file_kind.h"

#include "kernel/poll.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

namespace curfew::io {
namespace {

struct FileStatus {
  unsigned mode = 0;
  bool empty = false;
  dev_t device = 0;
};

// fstat asks for the file's times too. That makes NFS flush it, and makes a local file system
// record the next write's time exactly, which costs many times the write.
kernel::Result<FileStatus> status_of_file(int fd) {
  struct statx found {};
  if (kernel::sys(SYS_statx, fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE | STATX_SIZE,
                  &found) == 0) {
    return FileStatus{found.stx_mode, found.stx_size == 0,
                      makedev(found.stx_rdev_major, found.stx_rdev_minor)};
  }
  struct stat file {};
  if (const int error = kernel::sys_int(SYS_fstat, fd, &file)) {
    return kernel::Error{error};
  }
  return FileStatus{file.st_mode, file.st_size == 0, file.st_rdev};
}

FileKind kind_of_device(dev_t device) {
  constexpr unsigned kMemory = 1;
  constexpr unsigned kKernelLog = 11;
  constexpr unsigned kSlaves = 136;
  if (major(device) == kMemory && minor(device) != kKernelLog) {
    return FileKind::kStorage;
  }
  return major(device) == kSlaves ? FileKind::kPseudoTerminal : FileKind::kDevice;
}

// A file that knows nothing of polling is always ready both ways. /proc/kmsg never is.
bool ignores_poll(int fd) {
  constexpr short kBoth = POLLIN | POLLOUT;
  pollfd polled{.fd = fd, .events = kBoth, .revents = 0};
  return kernel::poll_now({&polled, 1}) < 0 || (polled.revents & kBoth) == kBoth;
}

} // namespace

kernel::Result<FileKind> kind_of(int fd, Direction direction) {
  // To statx, this number would stand for the working directory.
  auto file = fd != AT_FDCWD ? status_of_file(fd) : kernel::Error{-EBADF};
  if (!file) {
    return kernel::Error{file.error()};
  }
  switch (file->mode & S_IFMT) {
  case S_IFREG:
    return direction == Direction::kRead && file->empty && !ignores_poll(fd) ? FileKind::kOther
                                                                             : FileKind::kStorage;
  case S_IFBLK:
  case S_IFDIR:
    return FileKind::kStorage;
  case S_IFCHR:
    return kind_of_device(file->device);
  case S_IFIFO:
    return FileKind::kPipe;
  case S_IFSOCK:
    return FileKind::kSocket;
  default:
    return FileKind::kOther;
  }
}

} // namespace curfew::io
