#include "process/process.h"

#include "core/check.h"
#include "core/wait.h"
#include "kernel/syscall.h"
#include "process/environment.h"
#include "time/clock.h"

#include <csignal>

namespace curfew::process {

void Process::open(const Work &work, const curfew_process_opts &options, bool lasting,
                   Launch &launch) {
  grace_ = options.grace != 0 ? options.grace : CURFEW_PROCESS_DEFAULT_GRACE;
  stop_signal_ = options.signal != 0 ? options.signal : SIGTERM;
  reap_ = (options.flags & CURFEW_PROCESS_REAP) != 0;

  launch.argv = work.argv;
  launch.function = work.function;
  launch.argument = work.argument;
  launch.directory = options.directory;
  Plan &plan = launch.plan;
  plan.new_group = (options.flags & CURFEW_PROCESS_NEW_GROUP) != 0;
  plan.watches_memory = (options.flags & CURFEW_PROCESS_WATCH_MEMORY) != 0;
  plan.grace = grace_;
  plan.chosen_signal = options.signal != SIGKILL ? options.signal : 0;

  int error = kernel::sys_int(SYS_rt_sigprocmask, SIG_BLOCK, nullptr, &plan.mask, sizeof plan.mask);
  error = error != 0 ? error : streams_.open(options, launch);
  error = error != 0 ? error : tree_.open();
  if (error == 0 && lasting) {
    pollable_fd_ = streams_.open_poller(tree_.fd());
    error = std::min(pollable_fd_, 0);
  }
  failure_ = {error != 0 ? Step::kPipe : Step::kNone, error};
}

void Process::start(const Work &work, const curfew_process_opts &options, Launch launch) {
  const time::Deadline deadline = core::current_deadline();
  span_.begin(options.name, work.argv != nullptr ? work.argv[0] : nullptr, time::now(), deadline);
  if (const int stopped = curfew_check()) {
    note_stop(stopped);
    failure_ = {Step::kNone, stopped};
  }
  if (failure_.error == 0) {
    forker_.store(pthread_self());
    const int error = start_tree(options, deadline, launch);
    forker_.store({});
    failure_ = {error != 0 ? Step::kFork : Step::kNone, error};
  }
  streams_.close_commands_ends();
}

int Process::start_tree(const curfew_process_opts &options, time::Deadline deadline,
                        Launch &launch) {
  Environment environment(options.env != nullptr ? options.env : environ);
  const bool exact = (options.flags & CURFEW_PROCESS_EXACT_ENV) != 0;
  int error = exact ? 0 : environment.pass_on(deadline, span_.trace());
  error = error == 0 && pollable_fd_ >= 0 ? streams_.own_input() : error;
  launch.env = environment.entries();
  launch.plan.signs_deadline = environment.needs_signature();
  return error == 0 ? tree_.start(launch) : error;
}

// Returns core::kReady, core::kElapsed, or the error of core::wait.
int Process::pump(Goal goal, Bound bound, time::Duration patience) {
  const bool unstoppable = bound != Bound::kScope;
  const auto now = bound == Bound::kRealTime ? time::real_now : time::now;
  const time::Deadline limit = now() + patience;
  const bool idle_applies = streams_.captures_output() && !unstoppable;
  time::Deadline idle_since = idle_applies ? time::now() : time::kNever;
  for (int waited = core::kReady;;) {
    // One notice at a time, so that any beyond the goal leave the pollable fd readable.
    while (!(tree_.*goal)() && tree_.take_notice()) {
    }
    command_over_.store(tree_.command_over());
    if ((tree_.*goal)()) {
      return core::kReady;
    }
    if (waited != core::kReady) {
      return waited;
    }
    if (streams_.move() && idle_applies) {
      idle_since = time::now();
    }
    pollfd fds[1 + Streams::kCount] = {{.fd = tree_.fd(), .events = POLLIN, .revents = 0}};
    streams_.describe(std::span(fds).subspan<1>());
    waited = core::wait({.fds = fds,
                         .limit = limit,
                         .idle_since = idle_since,
                         .unstoppable = unstoppable,
                         .real_time = bound == Bound::kRealTime,
                         .call = "process_wait"});
    if (waited == -ECANCELED && unstoppable) {
      waited = core::kElapsed; // a thaw has ended the virtual grace period
    } else if (waited < 0 && unstoppable) {
      // The thread has no memory to wait with, but the tree must still end.
      timespec left = time::to_timespec(limit.since(now()));
      kernel::sys(SYS_ppoll, fds, std::size(fds), &left, nullptr, 0);
      waited = now() < limit ? core::kReady : core::kElapsed;
    }
  }
}

void Process::note_stop(int verdict) {
  verdict_ = verdict;
  reason_ = std::max(curfew_token_reason(curfew_current()), int{CURFEW_REASON_NONE});
  if (reason_ == CURFEW_REASON_TIMEOUT) {
    // An idle limit stops a scope that still has time.
    limit_ = time::now() < span_.deadline() && streams_.captures_output() &&
                     core::idle_limit().length != time::kForever
                 ? CURFEW_LIMIT_IDLE
                 : CURFEW_LIMIT_TOTAL;
  }
}

void Process::end_tree() {
  if (!tree_.gone() && stop_signal_ != SIGKILL && grace_ > 0) {
    tree_.ask_to_stop(stop_signal_, Reach::kTree);
    pump(&Tree::gone, Bound::kClock, grace_);
  }
  if (tree_.gone()) {
    return;
  }
  tree_.kill(Reach::kTree);
  pump(&Tree::gone, Bound::kRealTime, kLongestWaitAfterKill);
  if (!tree_.gone()) {
    tree_.give_up();
  }
  kill_needed_ = tree_.state().killed != 0 || tree_.state().survivors;
}

bool Process::await_start() {
  if (failure_.error != 0) {
    return false;
  }
  const int waited = pump(&Tree::start_decided, Bound::kScope);
  if (waited < 0) {
    // The command is most likely running, and then the caller has to know.
    pump(&Tree::start_decided, Bound::kRealTime, CURFEW_PROCESS_DEFAULT_GRACE);
    if (!tree_.start_decided()) {
      note_stop(waited);
      grace_ = 0;
    }
  }
  pid_ = tree_.state().pid;
  return pid_ != 0;
}

int Process::wait(curfew_process_result &result) {
  if (failure_.error == 0 && verdict_ == 0) {
    if (const int waited = pump(&Tree::command_over, Bound::kScope); waited < 0) {
      note_stop(waited);
    }
  }
  return finish(reap_ || verdict_ != 0, result);
}

std::optional<int> Process::try_wait(curfew_process_result &result) {
  streams_.move();
  tree_.take_notices();
  return tree_.command_over() ? std::optional(finish(reap_, result)) : std::nullopt;
}

int Process::stop(curfew_process_result &result) {
  tree_.take_notices();
  if (!tree_.command_over()) {
    verdict_ = -ECANCELED;
    reason_ = CURFEW_REASON_EXPLICIT;
  }
  return finish(true, result);
}

int Process::finish(bool end_leftovers, curfew_process_result &result) {
  if (failure_.error == 0 && end_leftovers) {
    end_tree();
  }
  tree_.release();
  Notice state = tree_.state();
  state.failure = failure_.error != 0 ? failure_ : state.failure;
  result = describe(state);
  result.reason = reason_;
  result.flags |= kill_needed_ ? uint32_t{CURFEW_PROCESS_KILL_NEEDED} : 0;
  const int stream_error = streams_.finish(result);
  result.elapsed = time::now().since(span_.began());

  const int lost = result.status == CURFEW_PROCESS_STATUS_LOST ? -ECHILD : 0;
  int returned = 0;
  for (const int error : {verdict_, state.failure.error, lost, stream_error}) {
    returned = returned != 0 ? returned : error;
  }
  span_.end(returned, result, limit_);
  return returned;
}

int Process::signal(int signal, Reach reach) const {
  return reach == Reach::kCommand && command_over_.load() ? -ESRCH : tree_.signal(signal, reach);
}

void Process::disown() {
  const bool becoming_keeper = forker_.load() == pthread_self();
  tree_.disown(becoming_keeper);
  streams_.disown(becoming_keeper);
}

} // namespace curfew::process
