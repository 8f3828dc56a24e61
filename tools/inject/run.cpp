#include "run.h"

#include "kernel/fd.h"
#include "kernel/memory.h"
#include "messages.h"
#include "preload/launch/program.h"
#include "preload/rules/spelling.h"
#include "preload/rules/waits.h"

#include <cerrno>
#include <csignal>
#include <cstring>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

namespace curfew::inject {
namespace {

// The most that the kernel passes to a program in one variable.
constexpr size_t kLongestVariable = size_t{128} * 1024 - 32;

constexpr int kForwarded[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM};

constinit std::FILE *report = nullptr;

int fail(const char *what) {
  complain(what, ": ", std::strerror(errno));
  return launch::kLauncherFailed;
}

// Returns the child's wait status.
int wait_and_forward(pid_t child, const sigset_t &signals) {
  for (;;) {
    siginfo_t info{};
    const int number = sigwaitinfo(&signals, &info);
    int status = 0;
    if (number == SIGCHLD && waitpid(child, &status, WNOHANG) == child) {
      return status;
    }
    // The terminal's signals reach the child by themselves.
    if (number > 0 && number != SIGCHLD && info.si_code != SI_KERNEL && info.si_pid != child) {
      kill(child, number);
    }
  }
}

void print_table(const rules::Waits &waits, const rules::Settings &settings) {
  std::FILE *log = settings.log[0] != '\0' ? std::fopen(settings.log.data(), "ae") : nullptr;
  report = log != nullptr ? log : stderr;
  waits.print([](std::string_view line) {
    std::fprintf(report, "%.*s\n", static_cast<int>(line.size()), line.data());
  });
  if (log != nullptr && std::fclose(log) != 0) {
    fail("can't write the table to the log");
  }
}

int end_like(int status) {
  if (WIFEXITED(status)) {
    return WEXITSTATUS(status);
  }
  const rlimit no_core{};
  setrlimit(RLIMIT_CORE, &no_core);
  std::signal(WTERMSIG(status), SIG_DFL);
  sigset_t only;
  sigemptyset(&only);
  sigaddset(&only, WTERMSIG(status));
  sigprocmask(SIG_UNBLOCK, &only, nullptr);
  std::raise(WTERMSIG(status));
  return 128 + WTERMSIG(status);
}

} // namespace

int become(char **command, const rules::Settings &settings) {
  static constinit std::array<char, kLongestVariable> buffer{};
  text::Writer words(buffer);
  rules::print_words(settings, words);
  errno = E2BIG;
  if (words.cut_short() || setenv(rules::kVariable, words.c_str(), 1) != 0) {
    return fail("can't pass the rules on");
  }
  execvp(command[0], command);
  const int error = errno;
  complain("can't run '", text::Shown{command[0]}, "': ", std::strerror(error));
  return error == ENOENT ? launch::kNotFound : launch::kCannotRun;
}

int observe(char **command, rules::Settings &settings) {
  // The table has no name, so it goes with the last process that has it, however that ends. The
  // shim opens it through /proc, which leaves the program's own fds as they were.
  const kernel::UniqueFd fd(
      kernel::adopt_internal(memfd_create("curfew-waits", MFD_CLOEXEC))->release());
  void *memory =
      fd && ftruncate(fd.get(), sizeof(rules::Waits)) == 0
          ? mmap(nullptr, sizeof(rules::Waits), PROT_READ | PROT_WRITE, MAP_SHARED, fd.get(), 0)
          : MAP_FAILED;
  if (memory == MAP_FAILED) {
    return fail("can't make the table of waits");
  }
  auto &waits = *static_cast<rules::Waits *>(memory);
  waits.create();
  const pid_t self = getpid();
  text::Writer(settings.table) << "/proc/" << static_cast<uint64_t>(self) << "/fd/"
                               << static_cast<uint64_t>(fd.get());

  sigset_t signals;
  sigset_t callers;
  sigemptyset(&signals);
  sigaddset(&signals, SIGCHLD);
  for (const int number : kForwarded) {
    sigaddset(&signals, number);
  }
  sigprocmask(SIG_BLOCK, &signals, &callers);
  const sighandler_t callers_action = std::signal(SIGCHLD, SIG_DFL);
  const pid_t child = fork();
  if (child < 0) {
    return fail("can't start the program");
  }
  if (child == 0) {
    // Killing the launcher kills the program, as it does where the two are one process.
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != self) {
      _exit(launch::kLauncherFailed);
    }
    std::signal(SIGCHLD, callers_action);
    sigprocmask(SIG_SETMASK, &callers, nullptr);
    _exit(become(command, settings));
  }
  const int status = wait_and_forward(child, signals);
  print_table(waits, settings);
  return end_like(status);
}

} // namespace curfew::inject
