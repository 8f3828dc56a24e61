#include "telemetry/output.h"

#include "kernel/syscall.h"

#include <algorithm>
#include <climits>
#include <fcntl.h>
#include <poll.h>

namespace curfew::telemetry {
namespace {

kernel::Result<LogFile> identify(int fd_or_error) {
  auto fd = kernel::adopt_internal(fd_or_error);
  struct stat status {};
  if (const int error = fd ? kernel::sys_int(SYS_fstat, fd->get(), &status) : fd.error()) {
    return kernel::Error{error};
  }
  return LogFile{std::move(*fd), status};
}

} // namespace

// Non-blocking, so that a FIFO with no reader is an error and not a hang.
kernel::Result<LogFile> open_for_log(const char *path) {
  constexpr int kFlags = O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
  return identify(kernel::sys_int(SYS_openat, AT_FDCWD, path, kFlags, 0666));
}

kernel::Result<LogFile> duplicate_for_log(int fd) {
  const int flags = kernel::sys_int(SYS_fcntl, fd, F_GETFL);
  if (flags < 0 || (flags & O_ACCMODE) == O_RDONLY) {
    return kernel::Error{flags < 0 ? flags : -EBADF};
  }
  return identify(kernel::sys_int(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 3));
}

Output::~Output() {
  if (!is_still_ours()) {
    fd_.release();
  }
}

// A daemon may close every fd that it doesn't know, and then open its own data under our number.
bool Output::is_still_ours() const {
  struct stat now {};
  const int error = kernel::sys_int(SYS_fstat, fd_.get(), &now);
  // Any other failure, such as a file server's, says nothing about whose it is.
  return error == 0 ? now.st_dev == file_.st_dev && now.st_ino == file_.st_ino : error != -EBADF;
}

void Output::add(std::initializer_list<std::string_view> line) {
  size_t length = 0;
  for (const std::string_view part : line) {
    length += part.size();
  }
  // A pipe keeps a write in one piece only up to PIPE_BUF.
  const size_t most = S_ISREG(file_.st_mode) ? pending_.size() : PIPE_BUF;
  if (size_ + length > most) {
    write_pending();
  }
  for (const std::string_view part : line) {
    std::ranges::copy(part, pending_.data() + size_);
    size_ += part.size();
  }
}

Output::Losses Output::flush() {
  write_pending();
  return std::exchange(losses_, {});
}

void Output::discard() {
  size_ = 0;
  losses_ = {};
}

int Output::write_fully(std::string_view &text) {
  while (!text.empty()) {
    if (!is_still_ours()) {
      return -EBADF;
    }
    const long count = kernel::sys(SYS_write, fd_.get(), text.data(), text.size());
    if (count > 0) {
      mid_line_ = text[static_cast<size_t>(count) - 1] != '\n';
      text.remove_prefix(static_cast<size_t>(count));
    } else if (count == -EAGAIN) {
      pollfd writable{.fd = fd_.get(), .events = POLLOUT, .revents = 0};
      kernel::sys(SYS_ppoll, &writable, 1, nullptr, nullptr, 0);
    } else if (count != -EINTR) {
      return count == 0 ? -EIO : static_cast<int>(count);
    }
  }
  return 0;
}

void Output::write_pending() {
  std::string_view lines(pending_.data(), std::exchange(size_, 0));
  std::string_view ending = mid_line_ && !lines.empty() ? "\n" : "";
  int error = write_fully(ending);
  if (error == 0) {
    error = write_fully(lines);
  }
  if (error != 0) {
    losses_.lines += static_cast<size_t>(std::ranges::count(lines, '\n'));
    losses_.error = error;
  }
}

} // namespace curfew::telemetry
