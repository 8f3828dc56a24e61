#include "open_files.h"

#include "kernel/fd.h"
#include "kernel/syscall.h"
#include "proc.h"

#include <ctime>
#include <fcntl.h>
#include <poll.h>

namespace curfew::inject {
namespace {

constexpr uint64_t kMostPolled = uint64_t{1} << 20;

uint64_t inode_in(std::string_view link) {
  constexpr std::string_view kStart = "socket:[";
  return text::starts_with(link, kStart)
             ? text::to_number(text::after(text::first(link, link.size() - 1), kStart.size()))
                   .value_or(0)
             : 0;
}

enum class Call { kOther, kRead, kWrite, kSendfile, kSplice, kPoll, kSelect, kEpoll, kRing };

Call kind_of(uint64_t number) {
  switch (number) {
  case SYS_read:
  case SYS_readv:
  case SYS_preadv2:
  case SYS_recvfrom:
  case SYS_recvmsg:
  case SYS_recvmmsg:
    return Call::kRead;
  case SYS_connect:
  case SYS_write:
  case SYS_writev:
  case SYS_pwritev2:
  case SYS_sendto:
  case SYS_sendmsg:
  case SYS_sendmmsg:
    return Call::kWrite;
  case SYS_sendfile:
    return Call::kSendfile;
  case SYS_splice:
    return Call::kSplice;
#ifdef SYS_poll
  case SYS_poll:
#endif
  case SYS_ppoll:
    return Call::kPoll;
#ifdef SYS_select
  case SYS_select:
#endif
  case SYS_pselect6:
    return Call::kSelect;
#ifdef SYS_epoll_wait
  case SYS_epoll_wait:
#endif
  case SYS_epoll_pwait:
  case SYS_epoll_pwait2:
    return Call::kEpoll;
  case SYS_io_uring_enter:
    return Call::kRing;
  default:
    return Call::kOther;
  }
}

bool is_among(uint64_t number, std::initializer_list<uint64_t> numbers) {
  return std::ranges::find(numbers, number) != numbers.end();
}

// In nanoseconds. Empty if the kernel seems to count in ticks, which a short run may fall between.
std::optional<int64_t> time_used_by(pid_t pid) {
  clockid_t clock = 0;
  timespec used{};
  if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &used) != 0 ||
      used.tv_nsec % 1000 == 0) {
    return std::nullopt;
  }
  return used.tv_sec * 1'000'000'000 + used.tv_nsec;
}

} // namespace

Waiting &Waiting::operator|=(const Waiting &other) {
  to_read |= other.to_read;
  to_write |= other.to_write;
  in_call |= other.in_call;
  asleep |= other.asleep;
  by_ring |= other.by_ring;
  return *this;
}

uint64_t socket_at(pid_t pid, int fd) {
  std::array<char, 32> link{};
  return inode_in(
      read_link(AT_FDCWD, ProcPath(pid, "fd/", static_cast<uint64_t>(fd)).c_str(), link));
}

OpenFiles::OpenFiles(pid_t pid) : pid_(pid), time_used_(time_used_by(pid)) {
  const auto sort = [&](int folder, const char *name, int fd) {
    std::array<char, 32> buffer{};
    const std::string_view link = read_link(folder, name, buffer);
    if (const uint64_t inode = inode_in(link)) {
      sockets_.insert(sockets_.end(), Socket{fd, inode, {}});
    } else if (link == "anon_inode:[eventpoll]") {
      epolls_.insert(epolls_.end(), fd);
    } else if (link == "anon_inode:[io_uring]") {
      rings_.insert(rings_.end(), fd);
    } else if (link.empty() && errno == EACCES) {
      error_ = -EACCES;
    }
  };
  const int error = for_each_numbered(ProcPath(pid, "fd").c_str(), sort);
  error_ = std::min(error_, error);
}

bool OpenFiles::is_current() const { return time_used_ && time_used_ == time_used_by(pid_); }

OpenFiles::Socket *OpenFiles::find(uint64_t fd) const {
  Socket *place = std::ranges::lower_bound(sockets_, static_cast<int>(fd), {}, &Socket::fd);
  return place != sockets_.end() && place->fd == static_cast<int>(fd) ? place : nullptr;
}

void OpenFiles::note(uint64_t fd, bool to_read, bool to_write) {
  if (Socket *socket = to_read || to_write ? find(fd) : nullptr) {
    socket->waiting |= {.to_read = to_read, .to_write = to_write, .in_call = true, .asleep = true};
  }
}

bool OpenFiles::read_memory(uint64_t address, void *into, size_t size) const {
  const kernel::UniqueFd memory(open(ProcPath(pid_, "mem").c_str(), O_RDONLY | O_CLOEXEC));
  return pread(memory.get(), into, size, static_cast<off_t>(address)) == static_cast<ssize_t>(size);
}

void OpenFiles::read_poll(uint64_t address, uint64_t count) {
  std::array<pollfd, 1024> fds{};
  count = std::min(count & UINT32_MAX, kMostPolled);
  for (uint64_t done = 0; done < count; done += fds.size()) {
    const std::span part(fds.data(), std::min<uint64_t>(fds.size(), count - done));
    if (!read_memory(address + done * sizeof(pollfd), part.data(), part.size_bytes())) {
      return;
    }
    for (const pollfd &fd : part) {
      note(static_cast<uint64_t>(fd.fd), (fd.events & (POLLIN | POLLRDNORM)) != 0,
           (fd.events & (POLLOUT | POLLWRNORM)) != 0);
    }
  }
}

void OpenFiles::read_select(uint64_t count, uint64_t readers, uint64_t writers) {
  constexpr uint64_t kBits = 64;
  uint64_t index = UINT64_MAX;
  std::array<uint64_t, 2> words{};
  for (const Socket &socket : sockets_) {
    const auto fd = static_cast<uint64_t>(socket.fd);
    if (fd >= (count & UINT32_MAX)) {
      return;
    }
    if (std::exchange(index, fd / kBits) != fd / kBits) {
      const auto word_of = [&](uint64_t set) {
        uint64_t word = 0;
        return set != 0 && read_memory(set + index * sizeof word, &word, sizeof word) ? word : 0;
      };
      words = {word_of(readers), word_of(writers)};
    }
    note(fd, (words[0] >> fd % kBits & 1) != 0, (words[1] >> fd % kBits & 1) != 0);
  }
}

void OpenFiles::read_thread(const char *thread) {
  std::string_view rest = read_file(ProcPath(pid_, "task/", thread, "/syscall").c_str());
  const uint64_t number = text::to_number(text::take_until(rest, " ")).value_or(UINT64_MAX);
  std::array<uint64_t, 3> arguments{};
  for (uint64_t &argument : arguments) {
    argument = number_after(text::take_until(rest, " "), "0x", 16);
  }
  // A poll that goes on after the process was stopped has its arguments, but another number.
  const bool resumed_poll =
      number == SYS_restart_syscall &&
      read_file(ProcPath(pid_, "task/", thread, "/wchan").c_str()).find("poll") !=
          std::string_view::npos;
  switch (const Call call = resumed_poll ? Call::kPoll : kind_of(number)) {
  case Call::kRead:
  case Call::kWrite:
    note(arguments[0], call == Call::kRead, call == Call::kWrite);
    break;
  case Call::kSendfile:
    note(arguments[0], false, true);
    note(arguments[1], true, false);
    break;
  case Call::kSplice:
    note(arguments[0], true, false);
    note(arguments[2], false, true);
    break;
  case Call::kPoll:
    read_poll(arguments[0], arguments[1]);
    break;
  case Call::kSelect:
    read_select(arguments[0], arguments[1], arguments[2]);
    break;
  default:
    in_epoll_ |= call == Call::kEpoll;
    in_ring_ |= call == Call::kRing;
  }
}

void OpenFiles::read_epoll(int epoll) {
  for (auto rest = read_file(ProcPath(pid_, "fdinfo/", static_cast<uint64_t>(epoll)).c_str());
       !rest.empty();) {
    const std::string_view line = text::first(rest, rest.find('\n'));
    rest = text::after(rest, line.size() + 1);
    Socket *socket =
        text::starts_with(line, "tfd:") ? find(number_after(line, "tfd:", 10)) : nullptr;
    if (socket != nullptr && socket->inode == number_after(line, " ino:", 16)) {
      const uint64_t events = number_after(line, "events:", 16);
      socket->waiting |= {.to_read = (events & (POLLIN | POLLRDNORM)) != 0,
                          .to_write = (events & (POLLOUT | POLLWRNORM)) != 0,
                          .asleep = in_epoll_};
    }
  }
}

// A ring shows what kinds of operation are waiting, but not on which fds.
void OpenFiles::read_ring(int ring) {
  // The kernel's IORING_OP_ numbers, of which older headers lack some.
  enum : uint64_t {
    kReadv = 1,
    kWritev = 2,
    kReadFixed = 4,
    kWriteFixed = 5,
    kPoll = 6,
    kSendmsg = 9,
    kRecvmsg = 10,
    kConnect = 16,
    kRead = 22,
    kWrite = 23,
    kSend = 26,
    kRecv = 27,
    kSendZc = 47,
    kSendmsgZc = 48,
  };
  Waiting waiting;
  std::string_view rest = read_file(ProcPath(pid_, "fdinfo/", static_cast<uint64_t>(ring)).c_str());
  for (rest = text::after(rest, rest.find("PollList:")); !rest.empty();) {
    const uint64_t operation = number_after(text::take_until(rest, "\n"), " op=", 10);
    const bool polls = operation == kPoll && in_ring_;
    waiting.to_read |= polls || is_among(operation, {kReadv, kReadFixed, kRecvmsg, kRead, kRecv});
    waiting.to_write |= polls || is_among(operation, {kWritev, kWriteFixed, kSendmsg, kConnect,
                                                      kWrite, kSend, kSendZc, kSendmsgZc});
  }
  waiting.asleep = waiting.by_ring = waiting.to_read || waiting.to_write;
  for (Socket &socket : sockets_) {
    socket.waiting |= waiting;
  }
}

void OpenFiles::find_waits() {
  if (std::exchange(knows_waits_, true)) {
    return;
  }
  for_each_numbered(ProcPath(pid_, "task").c_str(),
                    [&](int /*folder*/, const char *thread, int /*id*/) { read_thread(thread); });
  for (const int epoll : epolls_) {
    read_epoll(epoll);
  }
  for (const int ring : rings_) {
    read_ring(ring);
  }
}

} // namespace curfew::inject
