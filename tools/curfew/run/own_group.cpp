#include "own_group.h"

#include "process/image.h"

#include <csignal>
#include <fcntl.h>
#include <unistd.h>

namespace curfew::command {

int OwnGroup::update() {
  const process::Notice &state = tree_.state();
  const bool news = std::exchange(stops_seen_, state.stops) != state.stops;
  const int signal = news ? state.stopped_by : 0;
  if (signal == SIGTSTP && lent_) {
    take_terminal_back();
    kill(0, SIGTSTP);
    return SIGTSTP;
  }
  const bool asked = signal == SIGTTIN || signal == SIGTTOU;
  wants_terminal_ = (wants_terminal_ || asked) && !state.ended;
  if (wants_terminal_ && lend_terminal()) {
    wants_terminal_ = false;
    resume();
  }
  // It isn't ours to lend, so our group asks for it in turn: of a shell, or of an outer run.
  if (wants_terminal_ && asked) {
    kill(0, signal);
    return signal;
  }
  return 0;
}

bool OwnGroup::lend_terminal() {
  if (!terminal_) {
    terminal_.reset(open("/dev/tty", O_RDONLY | O_CLOEXEC | O_NOCTTY));
  }
  const pid_t owner = tcgetpgrp(terminal_.get());
  const pid_t command = tree_.state().pid;
  lent_ = owner == command || (owner == getpgrp() && tcsetpgrp(terminal_.get(), command) == 0);
  return lent_;
}

void OwnGroup::take_terminal_back() {
  if (std::exchange(lent_, false) && tcgetpgrp(terminal_.get()) == tree_.state().pid) {
    const process::SignalsBlocked or_sigttou_would_stop_us;
    tcsetpgrp(terminal_.get(), getpgrp());
  }
}

bool OwnGroup::suspend(int signal) {
  // Another member of our group wants the terminal, such as a pager further along a pipeline.
  const bool wanted_back = lent_ && signal != SIGTSTP;
  take_terminal_back();
  if (wanted_back) {
    kill(0, SIGCONT);
  } else if (!wants_terminal_) {
    tree_.signal(SIGTSTP, process::Reach::kGroup);
  }
  return !wanted_back;
}

void OwnGroup::resume() {
  if (!wants_terminal_) {
    tree_.signal(SIGCONT, process::Reach::kGroup);
  }
}

} // namespace curfew::command
