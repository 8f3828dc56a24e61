#include "tree_job.h"

#include "dump.h"
#include "messages.h"
#include "time/duration_text.h"
#include "verdict.h"

#include <sys/wait.h>

namespace curfew::command {

using process::Reach;

void TreeJob::start(const sigset_t &mask, time::Deadline deadline) {
  const process::Environment &environment = environment_.emplace(environ, deadline);
  process::Launch launch{.argv = options_.command,
                         .env = or_exit(environment.entries()),
                         .mask = mask,
                         .host_has_handlers = false};
  int error = idle_.start(options_.idle, launch);
  error = error != 0 ? error : tree_.open();
  error = error != 0 ? error : tree_.start(launch, process::Memory::kShared);
  failure_ = {error != 0 ? process::Step::kFork : process::Step::kNone, error};
}

process::Notice TreeJob::state() const {
  process::Notice state = tree_.state();
  state.failure = failure_.error != 0 ? failure_ : state.failure;
  return state;
}

bool TreeJob::update() {
  tree_.take_notices();
  if (!tree_.gone() && time::now() >= give_up_at_) {
    tree_.give_up();
  }
  const bool whole_tree =
      reach_ == Reach::kTree && (ending_ || options_.reap || died_of_interrupt());
  return whole_tree ? tree_.gone() : command_over();
}

std::array<int, 2> TreeJob::watched() const {
  return {tree_.fd(), ending_ || command_over() ? -1 : idle_.fd()};
}

bool TreeJob::died_of_interrupt() const {
  const int status = tree_.state().wait_status;
  return interrupt_ != 0 && tree_.state().ended &&
         (WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status) - 128) == interrupt_;
}

int TreeJob::interrupted_by() const {
  return stopped_from_outside_ || died_of_interrupt() ? interrupt_ : 0;
}

bool TreeJob::take(Census &census) const {
  return census.take(tree_.root_in_proc(), reach_ == Reach::kCommand ? tree_.state().pid : 0);
}

void TreeJob::time_up(Limit limit) {
  if (!options_.dump) {
    return;
  }
  Text text;
  std::fprintf(text.file(), "%s: ", program_name());
  if (limit == Limit::kIdle) {
    std::fprintf(text.file(), "no output for %s", time::DurationText(options_.idle).c_str());
  } else if (limit == Limit::kTotal) {
    std::fprintf(text.file(), "time is up after %s", time::DurationText(options_.duration).c_str());
  } else {
    std::fputs(limit == Limit::kAlarm ? "got SIGALRM" : "CURFEW_DEADLINE has come", text.file());
  }
  Census census;
  if (census.take(tree_.root_in_proc(), 0)) {
    std::fputs(census.residents().empty() ? "; nothing is running\n" : "; still running:\n",
               text.file());
    put_dump(text.file(), census);
  } else {
    std::fputs("; the processes can't be listed without this pid namespace's /proc\n", text.file());
  }
  say_verbatim(text.view());
}

void TreeJob::stop(int signal) {
  if (signal == SIGKILL) {
    kill();
    return;
  }
  announce(options_, signal);
  if (!std::exchange(ending_, true)) {
    first_signal_ = signal;
  }
  if (options_.report != nullptr) {
    take(signalled_);
  }
  tree_.ask_to_stop(signal, reach_);
}

void TreeJob::kill() {
  if (std::exchange(kill_sent_, true)) {
    return;
  }
  announce(options_, SIGKILL);
  ending_ = true;
  if (options_.report != nullptr) {
    take(killed_);
  }
  tree_.kill(reach_);
  give_up_at_ = time::after(process::kLongestWaitAfterKill);
}

// Many programs carry on after Ctrl-C, SIGHUP or SIGUSR1, so only a request to end that is
// addressed to curfew starts the default countdown.
bool TreeJob::pass_on(Arrival arrival) {
  const int signal = arrival.signal;
  const bool asks_to_end = signal == SIGTERM || signal == SIGINT || signal == SIGQUIT;
  if (!stopped_from_outside_ && (asks_to_end || signal == SIGHUP)) {
    interrupt_ = signal;
  }
  if (asks_to_end && (!arrival.from_terminal || command_over())) {
    stopped_from_outside_ |= !command_over();
    stop(signal);
    return true;
  }
  const pid_t command = tree_.state().pid;
  if (!arrival.from_terminal || (command != 0 && getpgid(command) != getpgrp())) {
    announce(options_, signal);
    tree_.signal(signal, Reach::kCommand);
  }
  return options_.kill_after_given;
}

int TreeJob::finish(Inbox &inbox, time::Deadline limit) {
  tree_.release();
  return idle_.finish(inbox, limit);
}

} // namespace curfew::command
