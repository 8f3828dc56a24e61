// The Job of `curfew run`: a command under a keeper, whose signals reach its whole tree.
#pragma once

#include "census.h"
#include "idle.h"
#include "process/environment.h"
#include "process/tree.h"
#include "supervisor.h"

namespace curfew::command {

class TreeJob {
public:
  explicit TreeJob(const Options &options)
      : options_(options),
        reach_(options.foreground ? process::Reach::kCommand : process::Reach::kTree) {}

  // A failure shows in state(). `deadline` is for the command's environment.
  void start(const sigset_t &mask, time::Deadline deadline);

  // For the Supervisor.
  bool update();
  bool command_over() const { return tree_.command_over(); }
  std::array<int, 2> watched() const;
  time::Deadline idle_deadline() { return idle_.deadline(); }
  time::Deadline next_update() const { return give_up_at_; }
  bool wants_stop() const { return command_over() && !ending_; }
  void time_up(Limit limit);
  void stop(int signal);
  bool pass_on(Arrival arrival);
  void kill();
  void resumed() { idle_.restart(); }

  // Lets go of whatever is left, and passes on the last output. Returns as IdleWatch::finish.
  int finish(Inbox &inbox, time::Deadline limit);

  process::Notice state() const;
  bool was_ended() const { return ending_; }
  bool kill_was_sent() const { return kill_sent_; }
  int interrupted_by() const;
  int first_signal() const { return first_signal_; }
  const Census &signalled() const { return signalled_; }
  const Census &killed() const { return killed_; }

private:
  bool died_of_interrupt() const;
  bool take(Census &census) const;

  const Options &options_;
  process::Reach reach_;
  std::optional<process::Environment> environment_; // the keeper reads it in place
  process::Tree tree_;
  process::Failure failure_;
  IdleWatch idle_;
  bool ending_ = false;
  bool kill_sent_ = false;
  bool stopped_from_outside_ = false;
  int interrupt_ = 0;
  int first_signal_ = 0;
  time::Deadline give_up_at_ = time::kNever;
  Census signalled_;
  Census killed_;
};

} // namespace curfew::command
