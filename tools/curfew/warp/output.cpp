#include "output.h"

#include "diagnostics.h"
#include "kernel/stat_line.h"

#include <cstring>
#include <linux/major.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>

namespace curfew::warp {
namespace {

constexpr long kEpollPwait2 = 441; // newer than some headers

// A reader makes room first and wakes the writer afterwards, and may be preempted in between.
constexpr Duration kWakeUpDelay = 250 * kMillisecond;

struct Stream {
  dev_t device = 0;
  uint64_t inode = 0;
  int path_fd = -1; // of a pipe. It is neither of the ends, so it keeps nobody waiting
  int unread = 0;   // how much it held when last seen, and since when
  int64_t since = 0;
};

constinit std::array<Stream, 2> standard_streams;

text::Text<32> &name_own(text::Text<32> &path, int fd) {
  path << "/proc/self/fd/" << static_cast<uint64_t>(fd);
  return path;
}

bool is_standard_stream(const struct statx &file) {
  return std::ranges::any_of(standard_streams, [&](const Stream &stream) {
    return stream.inode == file.stx_ino &&
           stream.device == makedev(file.stx_dev_major, file.stx_dev_minor);
  });
}

bool is_ready(const kernel::UniqueFd &fd, short event) {
  pollfd polled{.fd = fd.get(), .events = event, .revents = 0};
  return poll(&polled, 1, 0) != 0;
}

kernel::UniqueFd open_pipe(const char *path, short event) {
  const int mode = event == POLLIN ? O_RDONLY : O_WRONLY;
  return kernel::UniqueFd(open(path, mode | O_NONBLOCK | O_CLOEXEC));
}

// Nothing if that can't be told.
std::optional<bool> is_ready(ThreadId owner, int fd, short event) {
  kernel::UniqueFd copy = DescriptorCopier().copy(owner.process, fd);
  if (struct statx file{}; !copy && status_of_descriptor(owner, fd, file)) {
    if (S_ISREG(file.stx_mode)) {
      return true;
    }
    if (S_ISFIFO(file.stx_mode)) {
      copy = open_pipe(ProcPath(owner, "fd", fd).c_str(), event);
    }
  }
  return copy ? std::optional(is_ready(copy, event)) : std::nullopt;
}

// Whether it is full, or is being read.
bool is_busy(Stream &stream) {
  text::Text<32> path;
  const kernel::UniqueFd pipe = stream.path_fd >= 0
                                    ? open_pipe(name_own(path, stream.path_fd).c_str(), POLLOUT)
                                    : kernel::UniqueFd();
  int unread = 0;
  if (!pipe || ioctl(pipe.get(), FIONREAD, &unread) != 0) {
    return false;
  }
  if (std::exchange(stream.unread, unread) != unread || !is_ready(pipe, POLLOUT)) {
    stream.since = real_now();
  }
  return real_now() - stream.since < kWakeUpDelay;
}

// The device that /dev/tty stands for in this process.
dev_t controlling_terminal(ThreadId owner) {
  ProcFile file;
  return kernel::StatLine(file.read(owner, "stat"))[kernel::StatLine::Field::kTerminal];
}

// The descriptor that a call is blocked in writing to; -1 if it is no such call.
int written_by(const Thread &thread) {
  const BlockedCall &call = thread.call;
  switch (call.number) {
  case SYS_write:
  case SYS_writev:
  case SYS_pwritev2:
  case SYS_sendto:
  case SYS_sendmsg:
  case SYS_sendmmsg:
  case SYS_sendfile:
  case SYS_vmsplice:
    return call.fd();
  case SYS_splice: // these may be waiting for their input instead
  case SYS_tee:
    return is_ready(thread.id, call.fd(), POLLIN) == true ? call.fd(call.number == SYS_tee ? 1 : 2)
                                                          : -1;
  case SYS_ioctl: // these wait for a terminal's output to drain
    return call.args[1] == TCSBRK || call.args[1] == TCSETSW || call.args[1] == TCSETSF ? call.fd()
                                                                                        : -1;
  default:
    return -1;
  }
}

} // namespace

void remember_standard_streams() {
  for (const int fd : {STDOUT_FILENO, STDERR_FILENO}) {
    if (struct stat status{}; fstat(fd, &status) == 0) {
      text::Text<32> path;
      const kernel::UniqueFd file(
          S_ISFIFO(status.st_mode) ? open(name_own(path, fd).c_str(), O_PATH | O_CLOEXEC) : -1);
      standard_streams[static_cast<size_t>(fd - STDOUT_FILENO)] = {
          status.st_dev, status.st_ino, fcntl(file.get(), F_DUPFD_CLOEXEC, STDERR_FILENO + 1)};
    }
  }
}

Output::Wanted Output::reader_of(ThreadId owner, int fd) {
  struct statx file {};
  if (!status_of_descriptor(owner, fd, file) || (file.stx_mode & S_IFMT) == 0 ||
      (S_ISSOCK(file.stx_mode) && region_.connections.find(file.stx_ino) != nullptr)) {
    return Wanted::kNothing;
  }
  const auto holder_of = [&](FarEnd::Kind kind, uint64_t number) {
    return open_files_.tree_holds({kind, number}) ? Wanted::kInside : Wanted::kOutside;
  };
  if (is_standard_stream(file)) {
    return Wanted::kOutside;
  }
  if (S_ISFIFO(file.stx_mode)) {
    return holder_of(FarEnd::Kind::kPipe, file.stx_ino);
  }
  if (S_ISSOCK(file.stx_mode)) {
    const uint64_t peer = unix_peer_of(file.stx_ino);
    return peer != 0 ? holder_of(FarEnd::Kind::kSocket, peer) : Wanted::kNothing;
  }
  dev_t device = S_ISCHR(file.stx_mode) ? makedev(file.stx_rdev_major, file.stx_rdev_minor) : 0;
  if (device == makedev(TTYAUX_MAJOR, 0)) {
    device = controlling_terminal(owner);
  }
  if (major(device) == UNIX98_PTY_SLAVE_MAJOR) {
    return holder_of(FarEnd::Kind::kTerminal, minor(device));
  }
  // A terminal's master is written to by whoever made it. The rest are files and real devices.
  return device == makedev(TTYAUX_MAJOR, 2) ? Wanted::kNothing : Wanted::kOutside;
}

Output::Wanted Output::in_poll(const Thread &thread) {
  Wanted wanted = Wanted::kNothing;
  std::array<pollfd, 512> chunk{};
  const uint64_t count = static_cast<uint32_t>(thread.call.args[1]);
  for (uint64_t done = 0; done < count; done += chunk.size()) {
    const std::span part(chunk.data(), std::min(count - done, chunk.size()));
    if (!read_memory(thread.id, thread.call.args[0] + done * sizeof(pollfd), part.data(),
                     part.size_bytes())) {
      break;
    }
    for (const pollfd &polled : part) {
      if ((polled.events & (POLLOUT | POLLWRNORM)) != 0) {
        wanted = std::max(wanted, reader_of(thread.id, polled.fd));
      }
    }
  }
  return wanted;
}

Output::Wanted Output::in_select(const Thread &thread) {
  Wanted wanted = Wanted::kNothing;
  const uint64_t set = thread.call.args[2];
  std::array<uint64_t, 16> words{};
  constexpr int kBits = sizeof words * CHAR_BIT;
  for (int first = 0; set != 0 && first < thread.call.fd(); first += kBits) {
    const auto count = static_cast<size_t>(std::min(thread.call.fd() - first, kBits));
    if (!read_memory(thread.id, set + static_cast<uint64_t>(first / CHAR_BIT), words.data(),
                     (count + CHAR_BIT - 1) / CHAR_BIT)) {
      break;
    }
    for (size_t bit = 0; bit < count; ++bit) {
      if ((words[bit / 64] >> bit % 64 & 1) != 0) {
        wanted = std::max(wanted, reader_of(thread.id, first + static_cast<int>(bit)));
      }
    }
  }
  return wanted;
}

// Interest that is edge-triggered stands whether or not there is anything to write.
Output::Wanted Output::on_edge(ThreadId owner, int fd) {
  std::atomic<bool> &ran_out = region_.ran_out_of_room(owner.process, fd);
  const std::optional<bool> has_room = is_ready(owner, fd, POLLOUT);
  const Wanted reader = ran_out || has_room == false ? reader_of(owner, fd) : Wanted::kNothing;
  if (reader == Wanted::kOutside && has_room == true) {
    // Either it is about to be woken, or it has been and had no more to write.
    if (const uint32_t count = region_.output_waits;
        std::exchange(output_waits_, count) != count || !room_since_) {
      room_since_ = real_now();
    } else if (real_now() - *room_since_ > kWakeUpDelay) {
      ran_out = false;
      room_since_.reset();
    }
  }
  return reader;
}

Output::Wanted Output::in_epoll(const Thread &thread) {
  Wanted wanted = Wanted::kNothing;
  const ProcPath list(thread.id, "fdinfo", thread.call.fd());
  for_each_piece(list.c_str(), '\n', [&](std::string_view line) {
    const uint64_t events = number_after(line.data(), " events:", 16);
    if ((events & EPOLLOUT) == 0 ||
        region_.connections.find(number_after(line.data(), " ino:", 16)) != nullptr) {
      return;
    }
    const auto fd = static_cast<int>(number_after(line.data(), "tfd:"));
    const bool is_edge = (events & EPOLLET) != 0;
    wanted = std::max(wanted, is_edge ? on_edge(thread.id, fd) : reader_of(thread.id, fd));
  });
  return wanted;
}

bool Output::is_held_up_outside(const Process &process, Thread &thread) {
  const uint32_t output_waits = region_.output_waits;
  const bool is_known = thread.has_no_output_at.has_value();
  Wanted wanted = Wanted::kNothing;
  switch (thread.call.number) {
  case BlockedCall::kHidden:
    thread.read_state(); // the call of one that has ended can't be read either
    return thread.state == 'S' && std::ranges::any_of(standard_streams, is_busy);
#ifdef SYS_poll
  case SYS_poll:
#endif
  case SYS_ppoll:
    wanted = is_known && !thread.has_run ? wanted : in_poll(thread);
    break;
#ifdef SYS_select
  case SYS_select:
#endif
  case SYS_pselect6:
    wanted = is_known && !thread.has_run ? wanted : in_select(thread);
    break;
#ifdef SYS_epoll_wait
  case SYS_epoll_wait:
#endif
  case SYS_epoll_pwait:
  case kEpollPwait2:
    // Its list may be long, so it is read only when the shim says that it may matter.
    wanted = is_known && (!process.has_run || thread.has_no_output_at == output_waits)
                 ? wanted
                 : in_epoll(thread);
    break;
  default:
    wanted = reader_of(thread.id, written_by(thread));
  }
  thread.has_no_output_at = wanted == Wanted::kNothing ? std::optional(output_waits) : std::nullopt;
  return wanted == Wanted::kOutside;
}

} // namespace curfew::warp
