#include "terminal.h"

#include <cerrno>
#include <csignal>
#include <sys/stat.h>
#include <unistd.h>

namespace curfew::command {

Terminal::Terminal() {
  in_foreground_ = tcgetpgrp(STDIN_FILENO) == getpgrp() && tcgetattr(STDIN_FILENO, &modes_) == 0;
}

void Terminal::restore() const {
  if (!in_foreground_) {
    return;
  }
  sigset_t background;
  sigemptyset(&background);
  sigaddset(&background, SIGTTOU);
  sigprocmask(SIG_BLOCK, &background, nullptr);
  // A command with job control of its own leaves the terminal to a group that is now empty. If the
  // group has members, it is the user's shell's, after Ctrl-Z.
  const pid_t owner = tcgetpgrp(STDIN_FILENO);
  if (owner > 0 && owner != getpgrp() && kill(-owner, 0) != 0 && errno == ESRCH) {
    tcsetpgrp(STDIN_FILENO, getpgrp());
  }
  // In a pipeline, the modes may be those of a pager further along.
  struct stat output {};
  const bool piped = fstat(STDOUT_FILENO, &output) == 0 && S_ISFIFO(output.st_mode);
  if (!piped && tcgetpgrp(STDIN_FILENO) == getpgrp()) {
    tcsetattr(STDIN_FILENO, TCSANOW, &modes_);
  }
}

} // namespace curfew::command
