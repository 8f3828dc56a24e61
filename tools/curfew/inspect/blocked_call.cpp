#include "blocked_call.h"

#include "open_file.h"
#include "output/escape.h"
#include "process/procfs.h"

#include <algorithm>
#include <climits>
#include <cstdlib>
#include <cstring>
#include <poll.h>
#include <sys/select.h>

namespace curfew::command {
namespace {

constexpr int kMostFds = 6;

// What a call's arguments say about what it waits for.
enum class Subject { kNothing, kFd, kPath, kSecondPath, kPoll, kSelect, kEpoll, kChild };

struct Call {
  long number;
  const char *name;
  Subject subject;
};

#define CALL(name, subject)                                                                        \
  Call { SYS_##name, #name, Subject::subject }

// The calls in which a process is commonly found waiting. Any other is shown by its number.
constexpr Call kCalls[] = {
    CALL(read, kFd),
    CALL(write, kFd),
    CALL(readv, kFd),
    CALL(writev, kFd),
    CALL(pread64, kFd),
    CALL(pwrite64, kFd),
    CALL(preadv, kFd),
    CALL(pwritev, kFd),
    CALL(preadv2, kFd),
    CALL(pwritev2, kFd),
    CALL(recvfrom, kFd),
    CALL(sendto, kFd),
    CALL(recvmsg, kFd),
    CALL(sendmsg, kFd),
    CALL(recvmmsg, kFd),
    CALL(sendmmsg, kFd),
    CALL(accept, kFd),
    CALL(accept4, kFd),
    CALL(connect, kFd),
    CALL(sendfile, kFd),
    CALL(splice, kFd),
    CALL(tee, kFd),
    CALL(copy_file_range, kFd),
    CALL(flock, kFd),
    CALL(fcntl, kFd),
    CALL(ioctl, kFd),
    CALL(fsync, kFd),
    CALL(fdatasync, kFd),
    CALL(syncfs, kFd),
    CALL(getdents64, kFd),
    CALL(fstat, kFd),
    CALL(ftruncate, kFd),
    CALL(fallocate, kFd),
    CALL(io_uring_enter, kFd),
    CALL(mq_timedreceive, kFd),
    CALL(mq_timedsend, kFd),
    CALL(execve, kPath),
    CALL(chdir, kPath),
    CALL(statfs, kPath),
    CALL(umount2, kPath),
    CALL(openat, kSecondPath),
    CALL(newfstatat, kSecondPath),
    CALL(statx, kSecondPath),
    CALL(faccessat, kSecondPath),
    CALL(unlinkat, kSecondPath),
    CALL(mkdirat, kSecondPath),
    CALL(readlinkat, kSecondPath),
    CALL(mount, kSecondPath),
    CALL(ppoll, kPoll),
    CALL(pselect6, kSelect),
    CALL(epoll_pwait, kEpoll),
    CALL(wait4, kChild),
    CALL(waitid, kNothing),
    CALL(futex, kNothing),
    CALL(nanosleep, kNothing),
    CALL(clock_nanosleep, kNothing),
    CALL(rt_sigsuspend, kNothing),
    CALL(rt_sigtimedwait, kNothing),
    CALL(restart_syscall, kNothing),
    CALL(semop, kNothing),
    CALL(semtimedop, kNothing),
    CALL(msgrcv, kNothing),
    CALL(msgsnd, kNothing),
    CALL(io_getevents, kNothing),
    CALL(getrandom, kNothing),
    CALL(sync, kNothing),
    CALL(close, kNothing),
    CALL(clone, kNothing),
    CALL(kill, kNothing),
    CALL(tgkill, kNothing),
    CALL(exit_group, kNothing),
#ifdef SYS_epoll_pwait2
    CALL(epoll_pwait2, kEpoll),
#endif
#ifdef SYS_poll // newer architectures have none of these
    CALL(poll, kPoll),
    CALL(select, kSelect),
    CALL(epoll_wait, kEpoll),
    CALL(open, kPath),
    CALL(stat, kPath),
    CALL(lstat, kPath),
    CALL(access, kPath),
    CALL(pause, kNothing),
    CALL(vfork, kNothing),
#endif
};

#undef CALL

class Describer {
public:
  Describer(FILE *out, pid_t pid, int task) : out_(out), pid_(pid), task_(task) {}

  void put_subject(Subject subject, const uint64_t (&arguments)[6]) {
    const auto first = static_cast<int>(arguments[0]);
    switch (subject) {
    case Subject::kFd:
      put_fd(first);
      break;
    case Subject::kPath:
    case Subject::kSecondPath:
      put_path(arguments[subject == Subject::kPath ? 0 : 1]);
      break;
    case Subject::kPoll:
      put_polled(arguments[0], arguments[1]);
      break;
    case Subject::kSelect:
      put_selected(first, arguments[1]);
      put_selected(first, arguments[2]);
      break;
    case Subject::kEpoll:
      put_registered(first);
      break;
    case Subject::kChild:
      std::fprintf(out_, first > 0 ? " for process %d" : " for a child", first);
      break;
    case Subject::kNothing:
      break;
    }
    if (fds_ > kMostFds) {
      std::fprintf(out_, " and %d more", fds_ - kMostFds);
    }
  }

private:
  size_t peek(uint64_t address, void *buffer, size_t size) const {
    const kernel::UniqueFd memory = process::open_at(task_, "mem");
    const ssize_t got = pread(memory.get(), buffer, size, static_cast<off_t>(address));
    return address != 0 && got > 0 ? static_cast<size_t>(got) : 0;
  }

  void put_fd(int fd) {
    if (fd >= 0 && ++fds_ <= kMostFds) {
      std::fprintf(out_, "%s fd %d (", fds_ == 1 ? " on" : ",", fd);
      put_open_file(out_, pid_, task_, fd);
      std::fputc(')', out_);
    }
  }

  void put_path(uint64_t address) const {
    char path[PATH_MAX];
    if (const size_t size = peek(address, path, sizeof path)) {
      std::fputs(" on ", out_);
      put_word(out_, {path, strnlen(path, size)});
    }
  }

  void put_polled(uint64_t address, uint64_t count) {
    pollfd fds[FD_SETSIZE];
    const size_t size = peek(address, fds, std::min<size_t>(count, std::size(fds)) * sizeof *fds);
    std::for_each(fds, fds + size / sizeof *fds, [&](const pollfd &one) { put_fd(one.fd); });
  }

  void put_selected(int count, uint64_t address) {
    fd_set set{};
    peek(address, &set, sizeof set);
    for (int fd = 0; fd < std::min(count, FD_SETSIZE); ++fd) {
      put_fd(FD_ISSET(fd, &set) ? fd : -1);
    }
  }

  // Sockets come first, since an event loop's own pipes and timers say little.
  void put_registered(int epoll) {
    for (const bool sockets : {true, false}) {
      const auto info = process::open_at(task_, process::ProcPath("fdinfo/", epoll).c_str());
      process::for_each_piece(info.get(), '\n', [&](std::string_view line) {
        if (line.starts_with("tfd:")) {
          process::skip_fields(line, 1);
          const auto fd = static_cast<int>(process::take_number(line));
          put_fd(is_socket(task_, fd) == sockets ? fd : -1);
        }
      });
    }
  }

  FILE *out_;
  pid_t pid_;
  int task_;
  int fds_ = 0;
};

// Empty if it can't be read.
template <size_t Size> void read_text(int task, const char *name, char (&text)[Size]) {
  const kernel::UniqueFd file = process::open_at(task, name);
  text[std::max<ssize_t>(read(file.get(), text, Size - 1), 0)] = '\0';
}

} // namespace

void put_blocked_call(FILE *out, pid_t pid, int task) {
  char text[256];
  read_text(task, "syscall", text);
  char *rest = text;
  const long number = std::strtol(text, &rest, 10);
  if (rest == text || number < 0) {
    // The call is hidden without leave to trace the process, and a page fault is no call.
    const bool hidden = text[0] == '\0';
    read_text(task, "wchan", text);
    if (text[0] != '\0' && text[0] != '0') {
      std::fputs(" at the kernel's ", out);
      put_word(out, text);
    }
    std::fputs(hidden ? " (its system call can't be seen from here)" : "", out);
    return;
  }
  uint64_t arguments[6] = {};
  for (uint64_t &argument : arguments) {
    argument = std::strtoull(rest, &rest, 16);
  }
  const Call *call = std::ranges::find(kCalls, number, &Call::number);
  if (call == std::end(kCalls)) {
    std::fprintf(out, " in system call %ld", number);
    return;
  }
  std::fprintf(out, " in %s", call->name);
  Describer(out, pid, task).put_subject(call->subject, arguments);
}

} // namespace curfew::command
