#include "core/interrupt/system_calls.h"

#include "kernel/fd.h"
#include "kernel/syscall.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <fcntl.h>
#include <iterator>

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

} // namespace

const CallKind *stoppable_call(long number) {
  const auto *found = std::find_if(std::begin(kStoppableCalls), std::end(kStoppableCalls),
                                   [=](const CallKind &kind) { return kind.number == number; });
  return found != std::end(kStoppableCalls) ? found : nullptr;
}

std::optional<SystemCall> call_of_thread(pid_t thread) {
  char text[256];
  (void)std::snprintf(text, sizeof text, "/proc/self/task/%d/syscall", thread);
  const kernel::UniqueFd file(kernel::sys_int(SYS_openat, AT_FDCWD, text, O_RDONLY | O_CLOEXEC));
  const long size = file ? kernel::sys(SYS_read, file.get(), text, sizeof text - 1) : -1;
  if (size <= 0) {
    return std::nullopt;
  }
  text[size] = '\0';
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

} // namespace curfew::core
