#include "core/interrupt/system_calls.h"

#include "kernel/fd.h"
#include "kernel/stat_line.h"
#include "kernel/syscall.h"

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <cstring>
#include <fcntl.h>
#include <iterator>
#include <span>
#include <string_view>
#include <sys/signalfd.h>
#include <sys/stat.h>

namespace curfew::core {
namespace {
namespace table { // in a joined build, other files would see these names too

using enum CallGroup;

constexpr CallKind kStoppableCalls[] = {
    {SYS_read, "read", kRead},
    {SYS_readv, "readv", kRead},
    {SYS_pread64, "pread", kRead},
    {SYS_preadv, "preadv", kRead},
    {SYS_preadv2, "preadv2", kRead},
    {SYS_recvfrom, "recv", kRead},
    {SYS_recvmsg, "recvmsg", kRead},
    {SYS_write, "write", kWrite},
    {SYS_writev, "writev", kWrite},
    {SYS_pwrite64, "pwrite", kWrite},
    {SYS_pwritev, "pwritev", kWrite},
    {SYS_pwritev2, "pwritev2", kWrite},
    {SYS_sendto, "send", kWrite},
    {SYS_sendmsg, "sendmsg", kWrite},
    {SYS_sendmmsg, "sendmmsg", kWrite},
    {SYS_sendfile, "sendfile", kWrite},
    {SYS_recvmmsg, "recvmmsg", kSocket},
    {SYS_connect, "connect", kSocket},
    {SYS_accept, "accept", kSocket},
    {SYS_accept4, "accept", kSocket},
    {SYS_ppoll, "ppoll", kPoll, 2},
    {SYS_pselect6, "select", kSelect, 4},
    {SYS_epoll_pwait, "epoll_wait", kEpoll, 3, true},
#ifdef SYS_epoll_pwait2
    {SYS_epoll_pwait2, "epoll_wait", kEpoll, 3},
#endif
    {SYS_nanosleep, "sleep", kSleep},
    {SYS_clock_nanosleep, "sleep", kSleep},
    {SYS_wait4, "waitpid", kChild},
    {SYS_waitid, "waitid", kChild},
    {SYS_flock, "flock", kFileLock},
    {SYS_fcntl, "fcntl", kFileLock},
    {SYS_openat, "open", kOpen},
#ifdef SYS_openat2
    {SYS_openat2, "open", kOpen},
#endif
    {SYS_mq_timedreceive, "mq_receive", kQueue},
    {SYS_mq_timedsend, "mq_send", kQueue},
    {SYS_rt_sigtimedwait, "sigwait", kSignalWait, 2},
    {SYS_close, "close", kClose},
    {SYS_rt_sigsuspend, "sigsuspend", kOther},
    {SYS_msgrcv, "msgrcv", kOther},
    {SYS_msgsnd, "msgsnd", kOther},
    {SYS_semop, "semop", kOther},
    {SYS_semtimedop, "semop", kOther},
    {SYS_splice, "splice", kOther},
    {SYS_tee, "tee", kOther},
    {SYS_vmsplice, "vmsplice", kOther},
    {SYS_ioctl, "ioctl", kOther},
    {SYS_getrandom, "getrandom", kOther},
    {SYS_syslog, "syslog", kOther},
    {SYS_io_getevents, "io_getevents", kOther},
    {SYS_io_pgetevents, "io_getevents", kOther},
    {SYS_io_uring_enter, "io_uring_enter", kOther},
#ifdef SYS_poll // newer architectures lack these
    {SYS_poll, "poll", kPoll, 2, true},
    {SYS_select, "select", kSelect, 4},
    {SYS_epoll_wait, "epoll_wait", kEpoll, 3, true},
    {SYS_open, "open", kOpen},
    {SYS_creat, "open", kOpen},
    {SYS_pause, "pause", kOther},
#endif
};

} // namespace table

using table::kStoppableCalls;

// The path is put together in `text`, and the file's start then takes its place.
bool read_proc(std::string_view before, int number, std::string_view after, std::span<char> text) {
  char *end = std::copy(before.begin(), before.end(), text.data());
  end = std::to_chars(end, text.data() + text.size(), number).ptr;
  *std::copy(after.begin(), after.end(), end) = '\0';
  const kernel::UniqueFd file(
      kernel::sys_int(SYS_openat, AT_FDCWD, text.data(), O_RDONLY | O_CLOEXEC));
  const long size = file ? kernel::sys(SYS_read, file.get(), text.data(), text.size() - 1) : -1;
  text[static_cast<size_t>(std::max(size, 0L))] = '\0';
  return size > 0;
}

uint64_t signals_awaited_by(const SystemCall &call) {
  uint64_t set = 0;
  if (call.number == SYS_rt_sigtimedwait) {
    // The call may be over, and its memory gone.
    const kernel::UniqueFd memory(
        kernel::sys_int(SYS_openat, AT_FDCWD, "/proc/self/mem", O_RDONLY | O_CLOEXEC));
    kernel::sys(SYS_pread64, memory.get(), &set, sizeof set, call.arguments[0]);
  } else if (call.number == SYS_read && call.arguments[2] >= sizeof(signalfd_siginfo)) {
    constexpr std::string_view kField = "\nsigmask:";
    const auto fd = static_cast<int>(call.arguments[0]);
    struct stat file {};
    char text[256];
    if (kernel::sys(SYS_fstat, fd, &file) == 0 && !S_ISSOCK(file.st_mode) &&
        !S_ISFIFO(file.st_mode) && read_proc("/proc/self/fdinfo/", fd, "", text)) {
      const char *field = std::strstr(text, kField.data());
      set = field != nullptr ? std::strtoull(field + kField.size(), nullptr, 16) : 0;
    }
  }
  return set;
}

} // namespace

const CallKind *stoppable_call(long number) {
  const auto *found = std::find_if(std::begin(kStoppableCalls), std::end(kStoppableCalls),
                                   [=](const CallKind &kind) { return kind.number == number; });
  return found != std::end(kStoppableCalls) ? found : nullptr;
}

std::optional<SystemCall> call_of_thread(pid_t thread) {
  char text[256];
  if (!read_proc("/proc/self/task/", thread, "/syscall", text)) {
    return std::nullopt;
  }
  SystemCall call{};
  char *rest = text;
  call.number = text[0] >= '0' && text[0] <= '9' ? std::strtol(text, &rest, 10) : kNoCall;
  if (call.number != kNoCall) {
    for (uintptr_t &argument : call.arguments) {
      argument = std::strtoul(rest, &rest, 16);
    }
    call.stack = std::strtoul(rest, &rest, 16);
    call.resumes_at = std::strtoul(rest, &rest, 16);
  }
  return call;
}

bool would_take_signal(const SystemCall &call, int signal) {
  return signal > 0 && (signals_awaited_by(call) >> (signal - 1) & 1) != 0;
}

bool is_about_to_end_or_exec(pid_t child) {
  using Field = kernel::StatLine::Field;
  constexpr uint64_t kExiting = 0x4; // the kernel's PF_ flags
  constexpr uint64_t kHasNotExeced = 0x40;
  constexpr uint64_t kFewTicks = 5;
  char text[256];
  if (child <= 0 || !read_proc("/proc/", child, "/stat", text)) {
    return false;
  }
  const kernel::StatLine line(text);
  const bool busy = line.state() == 'R' || line.state() == 'D';
  const bool young = line[Field::kUserTicks] + line[Field::kSystemTicks] < kFewTicks;
  const uint64_t flags = line[Field::kFlags];
  return (flags & kExiting) != 0 || (busy && young && (flags & kHasNotExeced) != 0);
}

} // namespace curfew::core
