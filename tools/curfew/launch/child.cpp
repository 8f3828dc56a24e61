#include "child.h"

#include "kernel/fd.h"
#include "preload/text/messages.h"

#include <atomic>
#include <csignal>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

namespace curfew::launch {
namespace {

constexpr int kForwarded[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGTERM,
                              SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH};

constinit std::atomic<pid_t> child{0};
void (*child_ended)() = nullptr;

void on_signal(int signal, siginfo_t *info, void * /*context*/) {
  const int callers_errno = errno;
  // The terminal signals the whole group, so the program has had those already. A hang-up, though,
  // goes to a session's leader alone, and an inherited alarm to this process.
  const bool sent_to_group = info->si_code == SI_KERNEL && signal != SIGALRM &&
                             !(signal == SIGHUP && getsid(0) == getpid());
  // What the program sent is for its parent, or for a group that it is in itself.
  const pid_t program = child;
  if (signal == SIGCHLD && child_ended != nullptr) {
    child_ended();
  } else if (signal != SIGCHLD && !sent_to_group && program > 0 && info->si_pid != program) {
    kill(program, signal);
  }
  errno = callers_errno;
}

// What follows is for the launcher alone, so it comes after the fork.
void step_aside() {
  // The other end of a pipe must see it close when the program closes it.
  kernel::UniqueFd null(open("/dev/null", O_RDWR | O_CLOEXEC));
  dup2(null.get(), STDIN_FILENO);
  dup2(null.get(), STDOUT_FILENO);
  if (null.get() <= STDERR_FILENO) {
    null.release(); // it stands in for a stream that was closed
  }
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGTTOU, SIG_IGN);
}

std::optional<int> reap(int flags) {
  int status = 0;
  for (pid_t ended = 0; (ended = waitpid(-1, &status, flags | __WALL)) > 0;) {
    if (ended == child) {
      child = 0;
      return status;
    }
  }
  return std::nullopt;
}

} // namespace

int become(char **command) {
  execvp(command[0], command);
  const int error = errno;
  complain("can't run '", text::Shown{command[0]}, "': ", std::strerror(error));
  return error == ENOENT ? kNotFound : kCannotRun;
}

bool start_child(char **command, void (*on_child)()) {
  child_ended = on_child;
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

  const pid_t launcher = getpid();
  child = fork();
  if (child == 0) {
    sigaction(SIGCHLD, &inherited_action, nullptr);
    sigprocmask(SIG_SETMASK, &inherited_mask, nullptr);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    _exit(getppid() == launcher ? become(command) : kLauncherFailed);
  }
  if (child < 0) {
    complain("can't start a process: ", std::strerror(errno));
    return false;
  }
  for (const int signal : kForwarded) {
    sigaction(signal, &action, nullptr);
  }
  sigprocmask(SIG_UNBLOCK, &handled, nullptr);
  step_aside();
  return true;
}

std::optional<int> reap_children() { return reap(WNOHANG); }

int await_child() { return reap(0).value_or(W_EXITCODE(kLauncherFailed, 0)); }

int end_as(int wait_status) {
  if (!WIFSIGNALED(wait_status)) {
    return WEXITSTATUS(wait_status);
  }
  const int signal = WTERMSIG(wait_status);
  prctl(PR_SET_DUMPABLE, 0);
  std::signal(signal, SIG_DFL);
  sigset_t only;
  sigemptyset(&only);
  sigaddset(&only, signal);
  sigprocmask(SIG_UNBLOCK, &only, nullptr);
  raise(signal);
  return 128 + signal;
}

} // namespace curfew::launch
