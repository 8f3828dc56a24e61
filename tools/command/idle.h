// --idle: knowing when the command last wrote to its standard output or error.
#pragma once

#include "process/launch.h"
#include "relay.h"

namespace curfew::command {

// A terminal is watched through inotify, so that the command keeps the real one, with its colours
// and line buffering. Anything else goes through a Relay.
class IdleWatch {
public:
  // Enters any change of streams in `launch`. Returns 0 or -errno.
  int start(time::Duration limit, process::Launch &launch);

  // When this is readable, call deadline(). It may be negative.
  int fd() const { return terminal_events_.get(); }

  // When the limit runs out if nothing more is written.
  time::Deadline deadline();

  // Starts the silence afresh.
  void restart();

  // As Relay::finish.
  int finish(Inbox &inbox, time::Deadline limit);

private:
  bool watch_terminal(int stream);
  bool terminal_is_active();

  time::Duration limit_ = time::kForever;
  time::Deadline last_output_{};
  kernel::UniqueFd terminal_events_;
  int terminal_ = -1;
  Relay relays_[2];
};

} // namespace curfew::command
