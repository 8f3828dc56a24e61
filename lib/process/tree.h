// The host's end of a keeper. Only start() and release() block, for as long as the keeper takes to
// be born or to die.
#pragma once

#include "kernel/fd.h"
#include "process/launch.h"

namespace curfew::process {

// How long the host waits after SIGKILL for a keeper that is itself stuck.
inline constexpr time::Duration kLongestWaitAfterKill = 5 * time::kSecond;

class Tree {
public:
  Tree() = default;
  Tree(const Tree &) = delete;
  Tree &operator=(const Tree &) = delete;
  ~Tree() { release(); }

  // These return 0 or -errno. Call open first. What fails once the keeper runs shows in state().
  int open();
  int start(const Launch &launch);

  // Readable when take_notice has something.
  int fd() const { return channel_.get(); }
  bool take_notice();
  void take_notices() {
    while (take_notice()) {
    }
  }

  const Notice &state() const { return state_; }
  bool start_decided() const { return state_.pid != 0 || state_.last; }
  bool command_over() const { return state_.ended || state_.last; }
  bool gone() const { return state_.last; }

  // The keeper's pid, whose descendants are the tree. It is 0 if /proc counts pids differently.
  pid_t root_in_proc() const;

  // Any thread may call this one. Returns 0, -ESRCH, or why the order couldn't be sent.
  int signal(int signal, Reach reach, Order::Unless unless = Order::Unless::kNever,
             pid_t spared_group = kNoGroup) const;
  void ask_to_stop(int signal, Reach reach, Order::Unless unless = Order::Unless::kAskedToStop,
                   pid_t spared_group = kNoGroup);
  void kill(Reach reach);
  // Has a keeper that lodges in this process's memory execute the carried program. Call it only
  // once that is known to be allowed, since a sandbox may kill whoever tries.
  void move_keeper_out() const;
  // For when the keeper hasn't answered a kill in time.
  void give_up();

  // Ends the keeper, and with it the command. Whatever else is left of the tree lives on.
  void release();

  // Closes the fds and forgets the keeper, as a forked child must.
  void disown(bool becoming_keeper);

private:
  int send(Order order) const;
  bool keeper_is_ours() const;
  void signal_keeper(int signal) const;

  kernel::UniqueFd channel_;
  kernel::UniqueFd keepers_end_;
  kernel::UniqueFd pidfd_;
  pid_t keeper_ = 0;
  uint64_t start_time_ = 0; // tells the keeper from a later user of its pid, if it comes to that
  bool keeper_leaving_ = false;
  uint32_t killed_here_ = 0; // by the host, which the keeper doesn't know of
  Notice state_{};
};

} // namespace curfew::process
