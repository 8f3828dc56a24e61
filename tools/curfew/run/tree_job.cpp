#include "tree_job.h"

#include "hook.h"
#include "inspect/dump.h"
#include "output/messages.h"
#include "process/keeper/stop.h"
#include "time/duration_text.h"
#include "verdict.h"

#include <cstring>
#include <sys/wait.h>

namespace curfew::command {
namespace {

using process::Reach;
using Unless = process::Order::Unless;

// A signal that comes again within this time is an echo, as from a parent that passes it on.
constexpr time::Duration kEchoTime = time::kSecond;

// How long runs inside this one should leave the first signal to it.
time::Duration lag_of(const Options &options) {
  const bool own_way = options.signal_given || options.dump || options.on_timeout != nullptr;
  const time::Duration hook = options.on_timeout != nullptr ? options.on_timeout_limit : 0;
  return own_way && !options.foreground ? time::saturating_add(hook, 2 * kMomentForLooking) : 0;
}

bool is_keeper(pid_t pid) {
  const std::optional<process::Stat> stat = process::stat_of(pid);
  return stat && process::keeper::is_keeper(*stat);
}

void put_reason(FILE *out, const Options &options, Limit limit) {
  switch (limit) {
  case Limit::kIdle:
    std::fprintf(out, "no output for %s", time::DurationText(options.idle).c_str());
    break;
  case Limit::kTotal:
    std::fprintf(out, "time is up after %s", time::DurationText(options.duration).c_str());
    break;
  case Limit::kCpu:
    std::fprintf(out, "%s of processor time is used up", time::DurationText(options.cpu).c_str());
    break;
  case Limit::kUntil:
    std::fputs("the time in --until has come", out);
    break;
  default:
    std::fputs(limit == Limit::kAlarm ? "got SIGALRM" : "CURFEW_DEADLINE has come", out);
  }
}

} // namespace

process::Launch TreeJob::common_launch() const {
  process::Launch launch;
  std::memcpy(&launch.plan.mask, &inbox_.callers_mask(), sizeof launch.plan.mask);
  launch.plan.grace = options_.kill_after;
  launch.plan.hold_back = options_.dump || options_.on_timeout != nullptr ? kMomentForLooking : 0;
  return launch;
}

void TreeJob::start(time::Deadline began, time::Deadline deadline,
                    const telemetry::TraceParent &trace) {
  began_ = began;
  process::Environment &environment = environment_.emplace(environ);
  int error = environment.pass_on(deadline, trace, lag_of(options_));
  process::Launch launch = common_launch();
  launch.argv = options_.command;
  launch.env = environment.entries();
  // A command that ends at once then costs no more than under `timeout`. Its peak memory would
  // include ours, though.
  launch.may_lodge = options_.retries == 0 && options_.report == nullptr;
  process::Plan &plan = launch.plan;
  plan.signs_deadline = environment.needs_signature();
  plan.new_group = plan.tells_of_stops = options_.new_group;
  plan.watches_memory = options_.report != nullptr;
  plan.chosen_signal = options_.signal_given && options_.signal != SIGKILL ? options_.signal : 0;
  if (options_.cpu != time::kForever) {
    if (process::pid_in_proc() == 0) {
      say("without /proc, --cpu counts only processes that have ended");
    }
    plan.cpu_limit = options_.cpu;
    plan.processors = static_cast<int32_t>(std::max(sysconf(_SC_NPROCESSORS_CONF), 1L));
  }
  error = error != 0 ? error : idle_.start(options_, launch.stdio);
  error = error != 0 ? error : tree_.open();
  error = error != 0 ? error : tree_.start(launch);
  failure_ = {error != 0 ? process::Step::kFork : process::Step::kNone, error};
}

process::Notice TreeJob::state() const {
  process::Notice state = tree_.state();
  state.failure = failure_.error != 0 ? failure_ : state.failure;
  return state;
}

bool TreeJob::update() {
  tree_.take_notices();
  const process::Notice &state = tree_.state();
  if (!tree_.gone() && time::now() >= give_up_at_) {
    tree_.give_up();
  }
  if (state.outer_signal != 0 && !ending_) {
    interrupt_ = state.outer_signal;
    stopped_from_outside_ = true;
    begin_ending(options_.signal_given ? options_.signal : interrupt_);
  }
  if (own_group_.has_terminal() && (died_of(SIGINT) || died_of(SIGQUIT))) {
    interrupt_ = died_of(SIGINT) ? SIGINT : SIGQUIT;
  }
  // What a failed try has left, such as a server on its port, would be in the next one's way.
  const bool reap = options_.reap || (may_be_retried_ && state.wait_status != 0);
  const bool whole_tree = reach_ == Reach::kTree && (ending_ || reap || died_of(interrupt_));
  if (whole_tree ? tree_.gone() : command_over()) {
    return true;
  }
  if (group_signals_.update()) {
    tree_.move_keeper_out();
  }
  suspension_ = options_.new_group && !ending_ ? own_group_.update() : 0;
  return false;
}

std::array<int, 2> TreeJob::watched() const {
  return {tree_.fd(), ending_ || command_over() ? -1 : idle_.fd()};
}

time::Deadline TreeJob::next_update() const {
  return over_cpu_limit() ? time::kLongAgo : std::min(give_up_at_, group_signals_.due());
}

bool TreeJob::died_of(int signal) const {
  const int status = tree_.state().wait_status;
  return signal != 0 && tree_.state().ended &&
         (WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status) - 128) == signal;
}

int TreeJob::interrupted_by() const {
  return stopped_from_outside_ || died_of(interrupt_) ? interrupt_ : 0;
}

bool TreeJob::take(ProcessList &processes) const {
  return processes.take(tree_.root_in_proc(), reach_ == Reach::kCommand ? tree_.state().pid : 0);
}

void TreeJob::time_up(Limit limit, time::Duration lag) {
  if (options_.dump) {
    dump(limit);
  }
  if (options_.on_timeout != nullptr && !stop_ordered_) {
    run_hook(limit);
  }
  const time::Deadline until = time::after(lag);
  while (time::now() < until && !put_off_ && !ending_ && !command_over() &&
         tree_.state().outer_signal == 0) {
    pause(-1, until);
  }
  if (put_off_) {
    pass_on(*std::exchange(put_off_, std::nullopt));
  }
}

void TreeJob::dump(Limit limit) const {
  Text text;
  std::fprintf(text.file(), "%s: ", program_name());
  put_reason(text.file(), options_, limit);
  ProcessList processes;
  if (processes.take(tree_.root_in_proc(), 0)) {
    std::fputs(processes.residents().empty() ? "; nothing is running\n" : "; still running:\n",
               text.file());
    put_dump(text.file(), processes);
  } else {
    std::fputs("; the processes can't be listed without spare fds and this pid namespace's /proc\n",
               text.file());
  }
  say_verbatim(text.view());
}

void TreeJob::run_hook(Limit limit) {
  const time::Deadline until = time::after(kMomentForLooking);
  while (!tree_.start_decided() && time::now() < until) {
    pause(-1, until);
  }
  if (tree_.state().pid == 0) {
    return;
  }
  ProcessList processes;
  processes.take(tree_.root_in_proc(), 0);
  Hook hook(options_, common_launch(), limit, tree_.state().pid, processes);
  while (!hook.update()) {
    if (pause(hook.fd(), hook.due())) {
      hook.hurry();
    }
  }
}

// Waits once, between a limit and the first signal. Returns true if someone has asked for the run
// to end; that is put off until the look at the tree is over.
bool TreeJob::pause(int fd, time::Deadline until) {
  const int fds[] = {fd, tree_.gone() ? -1 : tree_.fd()};
  const std::optional<Arrival> arrival = inbox_.wait(fds, until);
  tree_.take_notices();
  if (arrival && asks_to_end(arrival->signal)) {
    put_off_ = arrival;
  } else if (arrival && arrival->signal != SIGALRM && !suspends(arrival->signal)) {
    pass_on(*arrival);
  }
  return put_off_.has_value();
}

void TreeJob::begin_ending(int signal) {
  if (!std::exchange(ending_, true)) {
    first_signal_ = signal;
  }
  if (options_.report != nullptr) {
    take(signalled_);
  }
}

void TreeJob::order_stop(int signal, Unless unless, pid_t spared_group) {
  announce(options_, signal);
  begin_ending(signal);
  stop_ordered_ = true;
  tree_.ask_to_stop(signal, reach_, unless, spared_group);
}

void TreeJob::stop(int signal) {
  if (signal == SIGKILL) {
    kill();
    return;
  }
  order_stop(signal, Unless::kAskedToStop, process::kNoGroup);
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

// A signal with which the tree has been asked to end isn't sent again, unless someone insists.
Unless TreeJob::note_forwarding(int signal) {
  time::Deadline &first = first_forwarded_[static_cast<size_t>(signal)];
  first = first.ns != 0 ? first : time::now();
  return time::now() >= first + kEchoTime ? Unless::kNever : Unless::kAskedSo;
}

// Many programs carry on after Ctrl-C, SIGHUP or SIGUSR1, so only a request to end that is
// addressed to curfew starts the default countdown.
bool TreeJob::pass_on(Arrival arrival) {
  const int signal = arrival.signal;
  const bool group_had = group_signals_.group_had(arrival, inbox_);
  const pid_t spared_group = group_had ? getpgrp() : process::kNoGroup;
  // An outer run with --new-group passes keys on. If it is ending the tree, our keeper knows that.
  arrival.from_terminal |= group_had && signal != SIGTERM && is_keeper(arrival.sender);
  const Unless unless = note_forwarding(signal);
  if (!stopped_from_outside_ && (asks_to_end(signal) || signal == SIGHUP)) {
    interrupt_ = signal;
  }
  if (asks_to_end(signal) && (!arrival.from_terminal || command_over())) {
    stopped_from_outside_ |= !command_over();
    order_stop(signal, unless, spared_group);
    return true;
  }
  const pid_t command = tree_.state().pid;
  if (!arrival.from_terminal || (command != 0 && getpgid(command) != getpgrp())) {
    // A group of the command's own gets what it would have had as part of ours.
    const bool to_group = options_.new_group && group_had;
    announce(options_, signal);
    tree_.signal(signal, to_group ? Reach::kGroup : Reach::kCommand, unless, spared_group);
  }
  return options_.kill_after_given && !is_harmless(signal);
}

bool TreeJob::may_suspend(int signal) { return !options_.new_group || own_group_.suspend(signal); }

void TreeJob::resumed() {
  if (options_.new_group) {
    own_group_.resume();
  }
  idle_.restart();
}

void TreeJob::finish() {
  const bool survivors = tree_.state().survivors;
  if (survivors || (options_.report != nullptr && !tree_.gone())) {
    left_alive_.take(tree_.root_in_proc(), 0);
  }
  own_group_.take_terminal_back();
  // After `unshare -p` the keeper is an init, which can't die until the witness has been reaped.
  group_signals_.dismiss();
  tree_.release();
}

} // namespace curfew::command
