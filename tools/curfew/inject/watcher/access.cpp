#include "access.h"

#include "kernel/pidfd.h"
#include "kernel/syscall.h"
#include "proc.h"

#include <csignal>
#include <fcntl.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/wait.h>

namespace curfew::inject {
namespace {

constexpr Obstacle kSandbox = {
    "a sandbox refuses pidfd_getfd",
    "allow pidfd_open and pidfd_getfd in the seccomp profile (docker run --cap-add SYS_PTRACE)"};

uint64_t yama_scope() {
  return text::to_number(text::trim(read_file("/proc/sys/kernel/yama/ptrace_scope"))).value_or(0);
}

// The kernel checks the right first, so an fd that nobody has shows it with nothing copied.
int try_copying(pid_t pid) {
  const int error = copy_fd(pid, INT32_MAX).error();
  return error == -EBADF ? 0 : error;
}

int try_on_a_child() {
  const pid_t child = fork();
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    sleep(1);
    _exit(0);
  }
  const int error = child > 0 ? try_copying(child) : 0;
  if (child > 0) {
    kill(child, SIGKILL);
    waitpid(child, nullptr, 0);
  }
  return error;
}

// A filter may kill whoever makes a call that it forbids.
int try_on_self() {
  if (prctl(PR_GET_SECCOMP, 0, 0, 0, 0) <= 0) {
    return try_copying(getpid());
  }
  // With no signal at its end, it can be waited for even if SIGCHLD is ignored.
  const int child = kernel::sys_int(SYS_clone, 0, 0, 0, 0, 0);
  if (child == 0) {
    _exit(-try_copying(getpid()));
  }
  int status = 0;
  if (child > 0) {
    waitpid(child, &status, static_cast<int>(__WALL));
  }
  return WIFEXITED(status) ? -WEXITSTATUS(status) : -EPERM;
}

std::optional<Obstacle> obstacle_to_any() {
  std::array<char, 16> self{};
  if (text::to_number(read_link(AT_FDCWD, "/proc/self", self)) != static_cast<uint64_t>(getpid())) {
    return Obstacle{"/proc isn't mounted for this pid namespace", "mount -t proc proc /proc"};
  }
  const int error = try_on_self();
  if (error == -ENOSYS) {
    return Obstacle{"there is no pidfd_getfd",
                    "use Linux 5.6 or later, and allow pidfd_getfd in any seccomp profile"};
  }
  return error != 0 ? std::optional(kSandbox) : std::nullopt;
}

} // namespace

kernel::Result<kernel::UniqueFd> copy_fd(pid_t pid, int fd) {
  auto process = kernel::open_pidfd(pid);
  if (!process) {
    return process;
  }
  return kernel::adopt_internal(kernel::sys_int(SYS_pidfd_getfd, process->get(), fd, 0));
}

bool yama_restricts() { return yama_scope() != 0; }

bool reaches_only_descendants() {
  return yama_restricts() &&
         (number_after(read_file("/proc/self/status"), "\nCapEff:", 16) >> CAP_SYS_PTRACE & 1) == 0;
}

std::optional<Obstacle> obstacle_to_children() {
  if (const auto obstacle = obstacle_to_any()) {
    return obstacle;
  }
  if (yama_scope() > 1 && try_on_a_child() != 0) {
    return Obstacle{"Yama forbids tracing", "set the sysctl kernel.yama.ptrace_scope to 1 or 0"};
  }
  return std::nullopt;
}

std::optional<Obstacle> obstacle_to(pid_t pid) {
  if (const auto obstacle = obstacle_to_any()) {
    return obstacle;
  }
  const int error = try_copying(pid);
  if (error == -EPERM || error == -EACCES) {
    return Obstacle{"there is no right to trace it",
                    yama_restricts() ? "run as root, or as its user with the sysctl "
                                       "kernel.yama.ptrace_scope set to 0"
                                     : "run as its user, or as root with CAP_SYS_PTRACE"};
  }
  return error != 0 ? std::optional(Obstacle{"there is no such process",
                                             "give the id of a running process, not of a thread"})
                    : std::nullopt;
}

} // namespace curfew::inject
