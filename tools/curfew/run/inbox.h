// The supervisor's one place to sleep: until a signal, an fd or a time.
#pragma once

#include "kernel/fd.h"
#include "options.h"

#include <poll.h>
#include <span>

namespace curfew::command {

struct Arrival {
  int signal;
  bool from_terminal; // so the whole foreground group has it already
  pid_t sender;
};

inline bool asks_to_end(int signal) {
  return signal == SIGTERM || signal == SIGINT || signal == SIGQUIT;
}

inline bool suspends(int signal) {
  return signal == SIGTSTP || signal == SIGTTIN || signal == SIGTTOU;
}

// Whether it is one of those that end no process. They are caught only where the command would
// otherwise miss them.
bool is_harmless(int signal);

class Inbox {
public:
  static constexpr size_t kMostWatched = 2;

  // Blocks the signals that are to be caught. Returns 0 or -errno.
  int open(const Options &options);

  // The mask from before open.
  const sigset_t &callers_mask() const { return callers_mask_; }

  // Sleeps once. It returns early for a SIGCHLD too, but doesn't report that. `until` wakes this
  // process even from Ctrl-Z, and `chore` doesn't.
  std::optional<Arrival> wait(std::span<const int> fds, time::Deadline until,
                              time::Deadline chore = time::kNever);

  // Has the next wait return this.
  void put_back(Arrival arrival) { put_back_ = arrival; }

  // Drops this signal if it is pending.
  static void discard(int signal);

  // From now on this signal is dropped.
  void mute(int signal);

  // Stops this process with a signal that is being caught, until it is continued or `until` comes.
  void suspend(int signal, time::Deadline until);

  // Has this process woken at that time. Each wait does so too.
  void set_timer(time::Deadline at);

private:
  kernel::UniqueFd fd_;
  sigset_t callers_mask_{};
  sigset_t caught_{};
  int wake_signal_ = 0;
  bool init_ = false;
  std::optional<Arrival> put_back_;
  std::optional<timer_t> timer_;
  time::Deadline timer_due_ = time::kNever;
};

} // namespace curfew::command
