#include "child.h"

#include "kernel/fd.h"
#include "messages.h"
#include "preload/launch/program.h"

#include <csignal>
#include <cstring>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

namespace curfew::warp {
namespace {

constexpr int kForwarded[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGTERM,
                              SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH};

constinit std::atomic<pid_t> child{0};
constinit Word *bell = nullptr;

void on_signal(int signal, siginfo_t *info, void * /*context*/) {
  if (signal == SIGCHLD) {
    ++*bell;
    return;
  }
  // The terminal signals the whole group, so the program has had those already. A hang-up, though,
  // goes to a session's leader alone, and an inherited alarm to this process.
  const bool sent_to_group = info->si_code == SI_KERNEL && signal != SIGALRM &&
                             !(signal == SIGHUP && raw(SYS_getsid, 0) == raw(SYS_getpid));
  if (!sent_to_group && child > 0) {
    raw(SYS_kill, child.load(), signal);
  }
}

[[noreturn]] void become(char **command, pid_t launcher) {
  // Without the launcher, a held clock would never move again.
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != launcher) {
    _exit(launch::kLauncherFailed);
  }
  execvp(command[0], command);
  const int error = errno;
  complain("can't run '", text::Shown{command[0]}, "': ", std::strerror(error));
  _exit(error == ENOENT ? launch::kNotFound : launch::kCannotRun);
}

// What follows is for the launcher alone, so it comes after the fork.
void become_supervisor() {
  // The other end of a pipe must see it close when the program closes it.
  const kernel::UniqueFd null(open("/dev/null", O_RDWR | O_CLOEXEC));
  dup2(null.get(), STDIN_FILENO);
  dup2(null.get(), STDOUT_FILENO);
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGTTOU, SIG_IGN);
  prctl(PR_SET_TIMERSLACK, 1000);
  // Walking the tree holds a descriptor or two for each generation.
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

} // namespace

bool start_child(char **command, Word &doorbell) {
  bell = &doorbell;
  sigset_t handled;
  sigset_t inherited_mask;
  sigemptyset(&handled);
  sigaddset(&handled, SIGCHLD);
  for (const int signal : kForwarded) {
    sigaddset(&handled, signal);
  }
  sigprocmask(SIG_BLOCK, &handled, &inherited_mask);
  struct sigaction action {};
  struct sigaction inherited_action {};
  action.sa_sigaction = on_signal;
  action.sa_flags = SA_SIGINFO | SA_RESTART;
  sigaction(SIGCHLD, &action, &inherited_action);

  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const pid_t launcher = getpid();
  child = fork();
  if (child == 0) {
    sigaction(SIGCHLD, &inherited_action, nullptr);
    sigprocmask(SIG_SETMASK, &inherited_mask, nullptr);
    become(command, launcher);
  }
  if (child < 0) {
    complain("can't start a process: ", std::strerror(errno));
    return false;
  }
  for (const int signal : kForwarded) {
    sigaction(signal, &action, nullptr);
  }
  sigprocmask(SIG_UNBLOCK, &handled, nullptr);
  become_supervisor();
  return true;
}

std::optional<int> reap_children() {
  int status = 0;
  for (pid_t ended = 0; (ended = waitpid(-1, &status, WNOHANG | __WALL)) > 0;) {
    if (ended == child) {
      child = 0;
      return status;
    }
  }
  return std::nullopt;
}

int end_as(int wait_status) {
  if (!WIFSIGNALED(wait_status)) {
    return WEXITSTATUS(wait_status);
  }
  const int signal = WTERMSIG(wait_status);
  prctl(PR_SET_DUMPABLE, 0);
  std::signal(signal, SIG_DFL);
  raise(signal);
  return 128 + signal;
}

} // namespace curfew::warp
