#include "io/file_transfer.h"

#include "core/check.h"
#include "io/file_kind.h"
#include "io/waiter.h"
#include "kernel/poll.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <termios.h>

namespace curfew::io {
namespace {

// The kernel doesn't return from a copy half way, so in a scope each is kept to milliseconds.
constexpr size_t kLargestCopy = size_t{8} << 20;

// When a read of a terminal returns, in the terms of termios(3).
struct ReadRule {
  size_t least = 1;
  time::Duration gap = time::kForever;
  size_t polled = 1; // how much it must hold to poll as readable
};

class FileTransfer {
public:
  FileTransfer(Direction direction, int fd, Buffers buffers, Form form)
      : reading_(direction == Direction::kRead), fd_(fd), form_(form), buffers_(buffers),
        size_(size_of(buffers)), waiter_(fd, events_for(direction), name_of(direction)) {}

  ssize_t run(FileKind kind) {
    const bool returns_at_once = size_ == 0 && (form_ == Form::kVector || kind == FileKind::kPipe ||
                                                kind == FileKind::kSocket);
    if (kind == FileKind::kStorage || returns_at_once) {
      return on_storage();
    }
    termios mode{};
    const bool terminal =
        (kind == FileKind::kDevice || kind == FileKind::kPseudoTerminal) && get_mode(mode);
    has_no_wait_ = !terminal && size_ != 0;
    if (reading_ && terminal && size_ != 0) {
      return read_terminal(rule_for(mode), kind == FileKind::kPseudoTerminal);
    }
    if (!reading_ && (terminal || kind == FileKind::kPipe)) {
      return write_stream(terminal);
    }
    // Whatever else takes only a part has said all that it will. It may be a packet device.
    return waiter_.retry([&] { return attempt(buffers_); });
  }

private:
  ssize_t plain(Buffers buffers) const {
    if (form_ == Form::kSingle) {
      return kernel::sys(reading_ ? SYS_read : SYS_write, fd_, buffers[0].iov_base,
                         buffers[0].iov_len);
    }
    return kernel::sys(reading_ ? SYS_readv : SYS_writev, fd_, buffers.data(), buffers.size());
  }

  // A pipe loses RWF_NOWAIT when anyone splices it, so any try may be the first that is refused.
  ssize_t attempt(Buffers buffers, time::Deadline limit = time::kNever) {
    if (has_no_wait_) {
      const ssize_t result = kernel::sys(reading_ ? SYS_preadv2 : SYS_pwritev2, fd_, buffers.data(),
                                         buffers.size(), -1L, 0, RWF_NOWAIT);
      if (result != -EOPNOTSUPP && result != -ENOSYS && result != -EPERM) {
        return result;
      }
      has_no_wait_ = false;
    }
    return waiter_.call_plainly([&] { return plain(buffers); }, limit);
  }

  // Only the plain call locks the file's position.
  ssize_t on_storage() {
    const auto copy = [&](Buffers buffers) {
      return waiter_.retry([&] { return plain(buffers); });
    };
    if (size_ <= kLargestCopy || !core::in_scope()) {
      return copy(buffers_);
    }
    size_t moved = 0;
    for (bool whole = true; whole && moved < size_;) {
      Part part;
      const Buffers piece = part.of(buffers_, moved, std::min(moved + kLargestCopy, size_));
      const int stopped = waiter_.check();
      const ssize_t result = stopped != 0 ? stopped : copy(piece);
      if (result < 0) {
        return count_or(moved, result);
      }
      moved += static_cast<size_t>(result);
      whole = static_cast<size_t>(result) == size_of(piece);
    }
    return static_cast<ssize_t>(moved);
  }

  Buffers rest(Part &part, size_t moved) const {
    return moved == 0 ? buffers_ : part.of(buffers_, moved, size_);
  }

  // Looking at a backlog interrupts a blocking call, which lets other writers in. A terminal's
  // tells too little to be worth that.
  ssize_t write_stream(bool terminal) {
    if (!terminal) {
      waiter_.watch_backlog();
    }
    for (size_t moved = 0;;) {
      Part part;
      const ssize_t result = waiter_.retry([&] { return attempt(rest(part, moved)); });
      if (result <= 0) {
        return count_or(moved, result);
      }
      moved += static_cast<size_t>(result);
      if (moved == size_ || waiter_.check() != 0 || has_lost_its_reader()) {
        return static_cast<ssize_t>(moved);
      }
      waiter_.note_progress();
    }
  }

  // A blocking write that was cut short by this has raised SIGPIPE, and another would raise it
  // again.
  bool has_lost_its_reader() const {
    pollfd polled{.fd = fd_, .events = 0, .revents = 0};
    return waiter_.kernel_waited() && kernel::poll_now({&polled, 1}) > 0;
  }

  bool is_blocking() const { return (kernel::sys(SYS_fcntl, fd_, F_GETFL) & O_NONBLOCK) == 0; }

  // libc's termios begins as the kernel's does, and is longer.
  bool get_mode(termios &mode) const { return kernel::sys(SYS_ioctl, fd_, TCGETS, &mode) == 0; }

  ReadRule rule_for(const termios &mode) const {
    constexpr time::Duration kTenth = 100 * time::kMillisecond;
    const size_t least = mode.c_cc[VMIN];
    const time::Duration gap = mode.c_cc[VTIME] * kTenth;
    const ReadRule rule{.least = std::min(least, size_),
                        .gap = gap != 0 || least == 0 ? gap : time::kForever,
                        .polled = gap != 0 ? 1 : least};
    // The master side of a pseudo-terminal shows the other side's mode, and doesn't obey it.
    unsigned number = 0;
    const bool applies = (mode.c_lflag & ICANON) == 0 && mode.c_cc[VMIN] != 1 &&
                         kernel::sys(SYS_ioctl, fd_, TIOCGPTN, &number) != 0;
    return applies ? rule : ReadRule{};
  }

  // A read that doesn't block ignores VMIN and VTIME, so unless the kernel has waited, this does.
  ssize_t read_terminal(ReadRule rule, bool pseudo) {
    time::Deadline give_up = rule.least == 0 ? time::after(rule.gap) : time::kNever;
    for (size_t moved = 0;;) {
      Part part;
      // Asked for more than is missing, a blocking read would wait for all of VMIN again.
      const bool may_block = moved != 0 && is_blocking();
      const Buffers wanted = may_block ? part.of(buffers_, moved, rule.least) : rest(part, moved);
      const ssize_t result = attempt(wanted, give_up);
      if (result == 0 && waiter_.saw(POLLERR) && pseudo) {
        return count_or(moved, -EIO); // what a read gets that is waiting as the master closes
      }
      if (result > 0) {
        moved += static_cast<size_t>(result);
        give_up = time::after(rule.gap);
        waiter_.note_progress();
      }
      const bool over = result > 0 ? moved >= rule.least || waiter_.kernel_waited()
                                   : result != -EAGAIN || give_up <= time::now();
      if (over) {
        return count_or(moved, result == -EAGAIN ? 0 : result);
      }
      const bool every_byte_counts = core::idle_limit().length != time::kForever;
      const bool unseen =
          rule.polled > (every_byte_counts ? 1 : std::max<size_t>(rule.least - moved, 1));
      const int error = unseen ? waiter_.pause(give_up) : waiter_.wait_ready(give_up);
      if (error != 0) {
        return count_or(moved, error);
      }
    }
  }

  bool reading_;
  bool has_no_wait_ = false;
  int fd_;
  Form form_;
  Buffers buffers_;
  size_t size_;
  Waiter waiter_;
};

} // namespace

ssize_t transfer_file(Direction direction, int fd, Buffers buffers, Form form) {
  if (const int stopped = curfew_check()) {
    return stopped;
  }
  auto kind = kind_of(fd, direction);
  return kind ? FileTransfer(direction, fd, buffers, form).run(*kind) : kind.error();
}

} // namespace curfew::io
