// One command with its tree and its streams, under the scope of whichever thread waits for it.
#pragma once

#include "kernel/atomic.h"
#include "process/outcome.h"
#include "process/streams.h"
#include "process/tree.h"

#include <optional>
#include <pthread.h>

namespace curfew::process {

// What to run: a program, or else a function.
struct Work {
  const char *const *argv = nullptr;
  curfew_process_fn function = nullptr;
  void *argument = nullptr;
};

class Process {
public:
  // Makes the fds. With `lasting`, the process is to outlive the call that gave the options.
  void open(const Work &work, const curfew_process_opts &options, bool lasting, Launch &launch);
  // Starts the keeper. If this or open has failed, every wait returns the error.
  void start(const Work &work, const curfew_process_opts &options, Launch launch);

  // Returns false if the command couldn't be started, or not in time.
  bool await_start();

  // These return what their public namesakes do, and fill in `result` unless they give up.
  int wait(curfew_process_result &result);
  std::optional<int> try_wait(curfew_process_result &result);
  int stop(curfew_process_result &result);

  // Any thread may call these, once the command has started.
  int signal(int signal, Reach reach) const;
  int pollable_fd() const { return pollable_fd_; }
  pid_t pid() const { return pid_; }

  // Closes the fds. In a forked child that is to be this process's keeper, it spares the keeper's.
  void disown();

private:
  using Goal = bool (Tree::*)() const;

  // What bounds a wait: the scope, the clock in force, or for the kernel's own work, real time.
  enum class Bound { kScope, kClock, kRealTime };
  int start_tree(const curfew_process_opts &options, time::Deadline deadline, Launch &launch);
  int pump(Goal goal, Bound bound, time::Duration patience = time::kForever);
  void note_stop(int verdict);
  void end_tree();
  int finish(bool end_leftovers, curfew_process_result &result);

  Tree tree_;
  Streams streams_;
  Span span_;
  Failure failure_{}; // on the host's side
  time::Duration grace_ = 0;
  int stop_signal_ = 0;
  bool reap_ = false;
  bool kill_needed_ = false;
  int verdict_ = 0;
  int reason_ = CURFEW_REASON_NONE;
  int limit_ = CURFEW_LIMIT_NONE;
  int pollable_fd_ = -1;
  pid_t pid_ = 0;
  kernel::Atomic<pthread_t> forker_{}; // the thread that is starting the keeper, if any
  kernel::Atomic<bool> command_over_{false};
};

} // namespace curfew::process
