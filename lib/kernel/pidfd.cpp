#include "kernel/pidfd.h"

#include "kernel/syscall.h"

#include <sys/wait.h>

namespace curfew::kernel {
namespace {

constexpr int kWaitByPidfd = 3; // P_PIDFD, which glibc names from 2.36

int wait_for(int kind, int id) {
  int result = -EINTR;
  while (result == -EINTR) {
    siginfo_t info{};
    result = sys_int(SYS_waitid, kind, id, &info, WEXITED | __WALL, nullptr);
  }
  return result;
}

} // namespace

Result<UniqueFd> open_pidfd(pid_t pid) { return adopt_internal(sys_int(SYS_pidfd_open, pid, 0)); }

int signal_pidfd(int pidfd, int signal) {
  return sys_int(SYS_pidfd_send_signal, pidfd, signal, nullptr, 0);
}

int signal_process(int pidfd, pid_t pid, int signal) {
  const int result = pidfd >= 0 ? signal_pidfd(pidfd, signal) : -EBADF;
  // A sandbox can refuse with any error, but these two answers come from the call itself.
  if (result == 0 || result == -ESRCH || pid <= 0) {
    return result;
  }
  return sys_int(SYS_kill, pid, signal);
}

void reap_child(int pidfd, pid_t pid) {
  const int result = pidfd >= 0 ? wait_for(kWaitByPidfd, pidfd) : -EBADF;
  if (result != 0 && result != -ECHILD) {
    wait_for(P_PID, pid);
  }
}

} // namespace curfew::kernel
