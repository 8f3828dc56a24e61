#include "process/launch.h"

#include "kernel/memory.h"
#include "kernel/syscall.h"
#include "process/environment.h"
#include "process/image.h"
#include "process/keeper/keeper.h"
#include "telemetry/registry.h"

#include <climits>
#include <csignal>
#include <cstdio>
#include <fcntl.h>
#include <stdio_ext.h>
#include <string_view>
#include <sys/resource.h>
#include <sys/stat.h>

namespace curfew::process {
namespace {

constexpr int kHighestExitCode = 255;

// The host's handlers must not run in the command once its mask is lifted.
void drop_handlers() {
  for (int number = 1; number < NSIG; ++number) {
    struct sigaction action {};
    if (sigaction(number, nullptr, &action) == 0 && action.sa_handler != SIG_DFL &&
        action.sa_handler != SIG_IGN) {
      action = {};
      sigaction(number, &action, nullptr);
    }
  }
}

[[noreturn]] void run_function(const Launch &launch) {
  environ = const_cast<char **>(launch.env);
  // What is in these buffers is the host's to write.
  __fpurge(stdout);
  __fpurge(stderr);
  const int code = launch.function(launch.argument, launch.reply_fd);
  std::fflush(stdout);
  std::fflush(stderr);
  telemetry::flush_logs();
  _exit(code >= 0 && code <= kHighestExitCode ? code : kHighestExitCode);
}

// The host may have had other threads, and for a program its fork handlers haven't run. So this
// takes no lock and leaves the heap alone.
[[noreturn]] void keep_as_fork(const Launch &launch, const Plan &plan, char **words) {
  drop_handlers();
  keeper::Spawner spawner(plan, launch.argv != nullptr ? keeper::environment_in(plan, words)
                                                       : const_cast<char **>(launch.env));
  rusage own{};
  if (const int error = keeper::connect_stdio(launch.stdio)) {
    spawner.fail(Step::kStdio, error);
  } else if (launch.argv != nullptr) {
    spawner.start_program(words);
    kernel::sys(SYS_getrusage, RUSAGE_SELF, &own);
  } else if (spawner.begin()) {
    const pid_t child = fork();
    if (child == 0) {
      spawner.in_child(launch.directory);
      run_function(launch);
    }
    spawner.in_parent(child < 0 ? -errno : child);
  }
  // The kernel counts resident pages only roughly.
  constexpr int64_t kRoughness = int64_t{1} << 20;
  keeper::keep(spawner, own.ru_maxrss != 0 ? own.ru_maxrss * 1024 + kRoughness : 0);
}

kernel::Result<pid_t> fork_keeper(const Launch &launch, const Plan &plan, char **words,
                                  int hosts_end) {
  const SignalsBlocked blocked;
  if (blocked.error() != 0) {
    return kernel::Error{blocked.error()};
  }
  // A function needs the fork handlers to have run, or it couldn't even allocate. A program is
  // better off without: they may be slow, or start threads.
  pid_t child = launch.argv != nullptr ? kernel::sys_int(SYS_clone, SIGCHLD, 0, 0, 0, 0) : fork();
  child = launch.argv == nullptr && child < 0 ? -errno : child;
  if (child == 0) {
    // A function's fork handlers have closed this.
    if (launch.argv != nullptr) {
      kernel::sys(SYS_close, hosts_end);
    }
    keep_as_fork(launch, plan, words);
  }
  return child > 0 ? kernel::Result(child) : kernel::Error{child};
}

// Such a path would lead to the carried keeper's file, or to an fd that its exec has closed.
bool leads_into_host(std::string_view path) {
  return path.starts_with("/proc/self/") || path.starts_with("/proc/thread-self/") ||
         path.starts_with("/dev/fd/");
}

// Many programs start copies of themselves, so it is worth finding them another name.
const char *name_from_outside(const char *program, std::span<char> buffer) {
  if (std::string_view(program) != "/proc/self/exe") {
    return program;
  }
  const long size =
      kernel::sys(SYS_readlinkat, AT_FDCWD, program, buffer.data(), buffer.size() - 1);
  buffer[static_cast<size_t>(std::max(size, 0L))] = '\0';
  struct stat running {};
  struct stat named {};
  const bool same = stat(program, &running) == 0 && stat(buffer.data(), &named) == 0 &&
                    running.st_dev == named.st_dev && running.st_ino == named.st_ino;
  return same ? buffer.data() : program;
}

} // namespace

const char *name_of(Step step) {
  constexpr const char *kNames[] = {nullptr, "pipe", "fork", "setpgid", "dup", "chdir", "exec"};
  return kNames[static_cast<size_t>(step)];
}

kernel::Result<pid_t> start_keeper(const Launch &launch, int channel, int hosts_end) {
  Plan plan = launch.plan;
  plan.channel = channel;
  plan.host = getpid();
  plan.page_size = getpagesize();
  plan.changes_directory = launch.directory != nullptr;
  if (launch.argv == nullptr) {
    return fork_keeper(launch, plan, nullptr, hosts_end);
  }
  const std::span arguments = span_of(launch.argv);
  const std::span variables = span_of(launch.env);
  plan.argument_count = static_cast<uint32_t>(arguments.size());
  kernel::SmallArray<const char *, 256> array(kFirstArgumentWord + arguments.size() +
                                              variables.size() + 2);
  if (!array) {
    return kernel::Error{-ENOMEM};
  }
  const char **next = array.span().data();
  char **words = const_cast<char **>(next);
  const char *path = std::getenv("PATH");
  next[kDirectoryWord] = plan.changes_directory ? launch.directory : "";
  char other_name[PATH_MAX];
  next[kProgramWord] = name_from_outside(launch.argv[0], other_name);
  next[kPathWord] = path != nullptr ? path : "/bin:/usr/bin";
  next[kSpareWord] = "";
  next = std::copy(arguments.begin(), arguments.end(), next + kFirstArgumentWord);
  *next++ = "";
  std::copy(variables.begin(), variables.end(), next);

  if (leads_into_host(words[kProgramWord]) || leads_into_host(words[kDirectoryWord])) {
    return fork_keeper(launch, plan, words, hosts_end);
  }
  if (launch.may_lodge && words[kProgramWord] != other_name) {
    if (auto lodger = start_lodger(plan, launch.stdio, {words, array.span().size()})) {
      return lodger;
    }
  }
  auto carried = start_image(plan, launch.stdio, words, hosts_end);
  return carried ? carried : fork_keeper(launch, plan, words, hosts_end);
}

} // namespace curfew::process
