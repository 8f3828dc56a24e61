#include "process/launch.h"

#include "process/pipe.h"
#include "process/procfs.h"

#include <algorithm>
#include <climits>
#include <cstdio>
#include <fcntl.h>
#include <stdio_ext.h>
#include <sys/prctl.h>
#include <sys/resource.h>

namespace curfew::process {
namespace {

using kernel::sys;
using kernel::sys_int;

constexpr int kExitParentGone = 125;
constexpr int kExitNotStarted = 127;
constexpr int kHighestExitCode = 255;

// One stream's source may be another's destination, so all are moved out of the way first.
int connect_stdio(const Launch &launch) {
  int sources[3] = {};
  for (int stream = 0; stream < 3; ++stream) {
    sources[stream] = launch.stdio[stream];
    if (sources[stream] >= 0 && sources[stream] <= STDERR_FILENO) {
      sources[stream] = sys_int(SYS_fcntl, sources[stream], F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
      if (sources[stream] < 0) {
        return sources[stream];
      }
    }
  }
  if (launch.merge_errors) {
    sources[STDERR_FILENO] = STDOUT_FILENO;
  }
  for (int stream = 0; stream < 3; ++stream) {
    const int result = sources[stream] >= 0 ? sys_int(SYS_dup3, sources[stream], stream, 0) : 0;
    if (result < 0) {
      return result;
    }
  }
  return 0;
}

// The host's handlers must not run here once the mask is lifted.
void drop_handlers(const Launch &launch) {
  for (int number = 1; number < NSIG; ++number) {
    struct sigaction action {};
    const bool ignore = number == SIGCHLD && launch.ignore_sigchld;
    if ((ignore || launch.host_has_handlers) && sigaction(number, nullptr, &action) == 0 &&
        (ignore || (action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN))) {
      action = {};
      action.sa_handler = ignore ? SIG_IGN : SIG_DFL;
      sigaction(number, &action, nullptr);
    }
  }
}

Failure prepare(const Launch &launch, pid_t parent) {
  sys(SYS_prctl, PR_SET_PDEATHSIG, launch.death_signal, 0, 0, 0);
  if (const pid_t present = getppid(); present != parent && present != 0) {
    sys(SYS_exit_group, kExitParentGone);
  }
  if (const int error = launch.new_group ? sys_int(SYS_setpgid, 0, 0) : 0) {
    return {Step::kGroup, error};
  }
  if (const int error = connect_stdio(launch)) {
    return {Step::kStdio, error};
  }
  if (const int error = launch.directory != nullptr ? sys_int(SYS_chdir, launch.directory) : 0) {
    return {Step::kDirectory, error};
  }
  drop_handlers(launch);
  sys(SYS_rt_sigprocmask, SIG_SETMASK, &launch.mask, nullptr, NSIG / CHAR_BIT);
  return {};
}

[[noreturn]] void give_up(int report_fd, Failure failure) {
  sys(SYS_write, report_fd, &failure, sizeof failure);
  sys(SYS_exit_group, kExitNotStarted);
  __builtin_unreachable();
}

// Not inlined, so that the child can't disturb variables that the parent still needs.
[[gnu::noinline]] pid_t start_program(const Launch &launch, pid_t parent, int report_fd) {
  // NOLINTBEGIN(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork): posix_spawn
  // can't set a parent-death signal, and the child keeps to system calls.
  const pid_t child = vfork();
  if (child == 0) {
    give_up(report_fd, become_program(launch, parent));
  }
  // NOLINTEND(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)
  return child;
}

pid_t start_function(const Launch &launch, pid_t parent, int report_fd,
                     std::initializer_list<int> private_fds) {
  const pid_t child = fork();
  if (child != 0) {
    return child;
  }
  if (const Failure failure = prepare(launch, parent); failure.error != 0) {
    give_up(report_fd, failure);
  }
  for (const int fd : private_fds) {
    sys(SYS_close, fd);
  }
  environ = const_cast<char **>(launch.env);
  // What is in these buffers is the host's to write.
  __fpurge(stdout);
  __fpurge(stderr);
  const int code = launch.function(launch.argument, launch.reply_fd);
  std::fflush(stdout);
  std::fflush(stderr);
  _exit(code >= 0 && code <= kHighestExitCode ? code : kHighestExitCode);
}

} // namespace

const char *name_of(Step step) {
  constexpr const char *kNames[] = {nullptr, "pipe", "fork", "setpgid", "dup", "chdir", "exec"};
  return kNames[static_cast<size_t>(step)];
}

Failure become_program(const Launch &launch, pid_t parent) {
  if (const Failure failure = prepare(launch, parent); failure.error != 0) {
    return failure;
  }
  execvpe(launch.argv[0], const_cast<char **>(launch.argv), const_cast<char **>(launch.env));
  return {Step::kExec, -errno};
}

Spawned spawn(const Launch &launch, int private_fd) {
  auto report = open_pipe();
  if (!report) {
    return {.failure = {Step::kPipe, report.error()}};
  }
  const int reader = report->reader.get();
  const int writer = report->writer.get();
  const pid_t child = launch.argv != nullptr
                          ? start_program(launch, getpid(), writer)
                          : start_function(launch, getpid(), writer, {private_fd, reader, writer});
  if (child < 0) {
    return {.failure = {Step::kFork, -errno}};
  }
  report->writer.reset();
  Spawned spawned{.pid = child, .failure = {}};
  sys(SYS_read, reader, &spawned.failure, sizeof spawned.failure);
  return spawned;
}

void close_all_but(std::span<const int> kept) {
  bool done = true;
  int first = 0;
  for (const int fd : kept) {
    done = done && (fd == first || sys(SYS_close_range, first, fd - 1, 0) == 0);
    first = fd + 1;
  }
  if (done && sys(SYS_close_range, first, UINT_MAX, 0) == 0) {
    return;
  }
  const kernel::UniqueFd listing = open_at(AT_FDCWD, "/proc/self/fd");
  const auto close_unless_kept = [&](int fd) {
    if (fd != listing.get() && std::find(kept.begin(), kept.end(), fd) == kept.end()) {
      sys(SYS_close, fd);
    }
  };
  if (listing) {
    for_each_numbered(listing.get(), close_unless_kept);
    return;
  }
  constexpr rlim_t kMostWorthTrying = 1 << 20;
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  for (rlim_t fd = 0; fd < std::min(limit.rlim_cur, kMostWorthTrying); ++fd) {
    close_unless_kept(static_cast<int>(fd));
  }
}

} // namespace curfew::process
