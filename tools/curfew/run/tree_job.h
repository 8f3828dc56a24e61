// The Job of `curfew run`: a command under a keeper, whose signals reach its whole tree.
#pragma once

#include "group_signals.h"
#include "idle.h"
#include "inspect/process_list.h"
#include "own_group.h"
#include "process/environment.h"
#include "supervisor.h"

namespace curfew::command {

class TreeJob {
public:
  TreeJob(const Options &options, Inbox &inbox, IdleWatch &idle, bool may_be_retried)
      : options_(options), inbox_(inbox), idle_(idle), may_be_retried_(may_be_retried),
        reach_(options.foreground ? process::Reach::kCommand : process::Reach::kTree) {}

  // A failure shows in state(). `deadline` is for the command's environment.
  void start(time::Deadline began, time::Deadline deadline, const telemetry::TraceParent &trace);

  // For the Supervisor.
  bool update();
  bool command_over() const { return tree_.command_over(); }
  std::array<int, 2> watched() const;
  time::Deadline idle_deadline() { return idle_.deadline(); }
  time::Deadline next_update() const;
  Bound reconsider(Bound /*bound*/) const { return earliest_bound(options_, began_); }
  bool over_cpu_limit() const { return tree_.state().over_cpu_limit && !ending_; }
  bool wants_stop() const { return command_over() && !ending_; }
  int wants_suspension() { return std::exchange(suspension_, 0); }
  void time_up(Limit limit, time::Duration lag);
  void stop(int signal);
  bool pass_on(Arrival arrival);
  void kill();
  bool may_suspend(int signal);
  void resumed();

  // Lets go of whatever is left.
  void finish();

  process::Notice state() const;
  bool was_ended() const { return ending_; }
  bool kill_was_sent() const { return kill_sent_; }
  // Whether someone has asked for the run to end, even if the command took no notice.
  bool was_interrupted() const { return interrupt_ != 0; }
  int interrupted_by() const;
  int first_signal() const { return first_signal_; }
  const ProcessList &signalled() const { return signalled_; }
  const ProcessList &killed() const { return killed_; }
  const ProcessList &left_alive() const { return left_alive_; }

private:
  process::Launch common_launch() const;
  bool died_of(int signal) const;
  bool take(ProcessList &processes) const;
  void dump(Limit limit) const;
  void run_hook(Limit limit);
  bool pause(int fd, time::Deadline until);
  void begin_ending(int signal);
  void order_stop(int signal, process::Order::Unless unless, pid_t spared_group);
  process::Order::Unless note_forwarding(int signal);

  const Options &options_;
  Inbox &inbox_;
  IdleWatch &idle_;
  bool may_be_retried_;
  process::Reach reach_;
  time::Deadline began_{};
  std::optional<process::Environment> environment_; // the keeper may read it in place
  process::Tree tree_;
  process::Failure failure_{};
  GroupSignals group_signals_;
  OwnGroup own_group_{tree_};
  int suspension_ = 0;
  bool ending_ = false;
  bool stop_ordered_ = false; // by this run, rather than an outer one
  bool kill_sent_ = false;
  bool stopped_from_outside_ = false;
  int interrupt_ = 0;
  int first_signal_ = 0;
  std::optional<Arrival> put_off_;
  std::array<time::Deadline, NSIG> first_forwarded_{}; // by signal; zero for not yet
  time::Deadline give_up_at_ = time::kNever;
  ProcessList signalled_;
  ProcessList killed_;
  ProcessList left_alive_;
};

} // namespace curfew::command
