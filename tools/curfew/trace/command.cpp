#include "command.h"

#include "failure.h"

#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

namespace curfew::trace {

Command::Command(char **arguments, const sigset_t &signal_mask) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
    throw Failure("can't make a socket pair", errno);
  }
  const kernel::UniqueFd waiting(ends[0]);
  gate_.reset(ends[1]);
  // If it were ignored, the kernel would discard the command's status.
  const auto callers_choice = std::signal(SIGCHLD, SIG_DFL);
  pid_ = fork();
  if (pid_ < 0) {
    throw Failure("can't start a process", errno);
  }
  if (pid_ > 0) {
    return;
  }
  gate_.reset();
  if (char go = 0; read(waiting.get(), &go, 1) != 1) {
    _exit(kExitFailure);
  }
  std::signal(SIGCHLD, callers_choice);
  sigprocmask(SIG_SETMASK, &signal_mask, nullptr);
  execvp(arguments[0], arguments);
  const int error = errno;
  say(Failure("can't run " + shown(arguments[0]), error).what());
  send(waiting.get(), "", 1, MSG_NOSIGNAL);
  _exit(error == ENOENT ? kExitNotFound : kExitCannotRun);
}

void Command::release() {
  if (write(gate_.get(), "", 1) != 1) {
    throw Failure("can't start the command", errno);
  }
}

// A successful exec closes the other end; a failed one writes to it first.
bool Command::has_started() const {
  char sign = 0;
  return recv(gate_.get(), &sign, 1, MSG_PEEK | MSG_DONTWAIT) == 0;
}

std::optional<int> Command::reap() {
  int status = 0;
  for (int ended = 0; (ended = waitpid(-1, &status, WNOHANG)) > 0;) {
    if (ended == pid_) {
      return status;
    }
  }
  return std::nullopt;
}

int end_as(int wait_status) {
  if (!WIFSIGNALED(wait_status)) {
    return WEXITSTATUS(wait_status);
  }
  const int number = WTERMSIG(wait_status);
  // A core of ours would overwrite the command's.
  if (prctl(PR_SET_DUMPABLE, 0) == 0) {
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, number);
    std::signal(number, SIG_DFL);
    std::raise(number);
    sigprocmask(SIG_UNBLOCK, &only, nullptr);
  }
  return 128 + number;
}

} // namespace curfew::trace
