#include "io/transfer.h"

#include "io/turn.h"
#include "kernel/fd.h"

#include <climits>
#include <cstdio>
#include <fcntl.h>
#include <sys/ioctl.h>

namespace curfew::io {
namespace {

// The kernel doesn't return from a copy half way, so each is kept to well under a millisecond.
constexpr size_t kLargestCopy = size_t{1} << 20;
// What a terminal that polls as writable takes without blocking.
constexpr size_t kTerminalRoom = 256;

// The front of some buffers that holds at most `limit` bytes. `spare` backs a shortened first one.
Buffers at_most(size_t limit, Buffers buffers, iovec &spare) {
  size_t count = 0;
  size_t total = 0;
  for (; count < buffers.size() && buffers[count].iov_len <= limit - total; ++count) {
    total += buffers[count].iov_len;
  }
  if (total != 0 || count == buffers.size()) {
    return buffers.first(count);
  }
  spare = {.iov_base = buffers[count].iov_base, .iov_len = limit};
  return {&spare, 1};
}

bool all_empty(Buffers buffers) {
  return std::all_of(buffers.begin(), buffers.end(),
                     [](const iovec &buffer) { return buffer.iov_len == 0; });
}

// One read or write of something that isn't a socket, by the best route that it allows.
class FileTransfer {
public:
  FileTransfer(Direction direction, int fd, Buffers buffers)
      : reading_(direction == Direction::kRead), fd_(fd), events_(events_for(direction)),
        waiter_(fd, events_, name_of(direction)), buffers_(at_most(kLargestCopy, buffers, spare_)) {
  }

  ssize_t run() {
    return retry(waiter_, [&] { return attempt(); });
  }

private:
  enum class Route { kUnknown, kNoWait, kPlain, kDisk, kTwin, kTurns };

  ssize_t attempt() {
    if (route_ == Route::kUnknown || route_ == Route::kNoWait) {
      const ssize_t result = kernel::sys(reading_ ? SYS_preadv2 : SYS_pwritev2, fd_,
                                         buffers_.data(), buffers_.size(), -1L, 0, RWF_NOWAIT);
      const bool refused = result == -EOPNOTSUPP || result == -ENOSYS || result == -EINVAL;
      // Linux 5.9 and 5.10 can report a false end of file with RWF_NOWAIT.
      const bool doubtful = result == -EAGAIN || (result == 0 && reading_);
      if (route_ == Route::kNoWait || !(refused || doubtful)) {
        return result;
      }
      if (const int error = choose_route(refused)) {
        return error;
      }
      if (route_ == Route::kNoWait) {
        return result;
      }
    }
    switch (route_) {
    case Route::kDisk:
      return on_disk();
    case Route::kTwin:
      return plain(twin_.get(), buffers_);
    case Route::kTurns:
      return in_turn();
    default:
      return plain(fd_, buffers_);
    }
  }

  int choose_route(bool no_wait_refused) {
    if (const int error = kernel::sys_int(SYS_fstat, fd_, &file_)) {
      return error;
    }
    // Storage always polls as ready. Files of no size are made up by the kernel as they are read,
    // and those that wait, such as /proc/kmsg, poll truthfully.
    const bool made_up = reading_ && file_.st_size == 0;
    if (S_ISBLK(file_.st_mode) || (S_ISREG(file_.st_mode) && !made_up)) {
      route_ = Route::kDisk;
    } else if (!no_wait_refused) {
      route_ = Route::kNoWait;
    } else if (const int flags = kernel::sys_int(SYS_fcntl, fd_, F_GETFL); flags < 0) {
      return flags;
    } else if ((flags & O_NONBLOCK) != 0 || !allows_direction(flags)) {
      route_ = Route::kPlain;
    } else {
      route_ = open_twin(flags) ? Route::kTwin : Route::kTurns;
    }
    return 0;
  }

  bool allows_direction(int flags) const {
    return (flags & O_ACCMODE) != (reading_ ? O_WRONLY : O_RDONLY);
  }

  // Opening a pipe or terminal again gives a description whose flags are ours to choose.
  bool open_twin(int flags) {
    unsigned device = 0;
    unsigned number = 0;
    terminal_ = S_ISCHR(file_.st_mode) && kernel::sys(SYS_ioctl, fd_, TIOCGDEV, &device) == 0;
    // The master side of a pseudo-terminal would open as a new one.
    const bool master = terminal_ && kernel::sys(SYS_ioctl, fd_, TIOCGPTN, &number) == 0;
    if (master || !(terminal_ || S_ISFIFO(file_.st_mode))) {
      return false;
    }
    char path[sizeof "/proc/thread-self/fd/2147483647"];
    (void)std::snprintf(path, sizeof path, "/proc/thread-self/fd/%d", fd_);
    const int mode = (flags & (O_ACCMODE | O_DIRECT)) | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
    twin_ = std::move(*kernel::adopt_internal(kernel::sys_int(SYS_openat, AT_FDCWD, path, mode)));
    // /dev/tty may stand for another terminal than it did when the caller opened it.
    return twin_ && (!terminal_ || (kernel::sys(SYS_ioctl, twin_.get(), TIOCGDEV, &number) == 0 &&
                                    number == device));
  }

  ssize_t plain(int fd, Buffers buffers) const {
    return kernel::sys(reading_ ? SYS_readv : SYS_writev, fd, buffers.data(), buffers.size());
  }

  ssize_t on_disk() {
    // Outside a scope there is nothing to stop it for.
    if (curfew_current() == 0 || available_ring() == nullptr) {
      return plain(fd_, buffers_);
    }
    using Kind = kernel::RingOperation::Kind;
    const ssize_t result = waiter_.run_on_ring(
        {.kind = reading_ ? Kind::kReadv : Kind::kWritev, .fd = fd_, .buffers = buffers_});
    // O_NONBLOCK means nothing to a plain call on storage, but makes the ring refuse to wait.
    return result == -EAGAIN ? plain(fd_, buffers_) : result;
  }

  ssize_t in_turn() {
    const Turn turn(fd_, events_, file_);
    if (!turn.ready()) {
      return -EAGAIN;
    }
    iovec spare{};
    const size_t room = terminal_ ? kTerminalRoom : PIPE_BUF;
    return plain(fd_, reading_ ? buffers_ : at_most(room, buffers_, spare));
  }

  bool reading_;
  bool terminal_ = false;
  int fd_;
  short events_;
  Route route_ = Route::kUnknown;
  Waiter waiter_;
  iovec spare_{};
  Buffers buffers_;
  struct stat file_ {};
  kernel::UniqueFd twin_;
};

} // namespace

ssize_t transfer_not_socket(Direction direction, int fd, Buffers buffers) {
  if (all_empty(buffers)) {
    const int stopped = curfew_check();
    const long call = direction == Direction::kRead ? SYS_readv : SYS_writev;
    return stopped != 0 ? stopped : kernel::sys(call, fd, buffers.data(), buffers.size());
  }
  return FileTransfer(direction, fd, buffers).run();
}

ssize_t transfer(Direction direction, int fd, Buffers buffers) {
  msghdr message{};
  message.msg_iov = const_cast<iovec *>(buffers.data());
  message.msg_iovlen = buffers.size();
  const ssize_t result =
      all_empty(buffers) ? -ENOTSOCK : transfer_socket(direction, fd, 0, &message);
  return result != -ENOTSOCK ? result : transfer_not_socket(direction, fd, buffers);
}

int transfer_all(Direction direction, int fd, Buffers buffers, size_t &moved) {
  if (all_empty(buffers)) {
    return static_cast<int>(transfer_not_socket(direction, fd, {}));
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
