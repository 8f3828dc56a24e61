// --idle: knowing when the command last wrote to its standard output or error.
#pragma once

#include "process/launch.h"
#include "relay.h"

namespace curfew::command {

// A terminal is watched in place, so that the command keeps the real one, with its colours and line
// buffering. Anything else goes through a Relay.
class IdleWatch {
public:
  // Call it before each try. Enters any change of streams in `stdio`. Returns 0 or -errno.
  int start(const Options &options, process::keeper::Stdio &stdio);

  // When this is readable, call deadline(). It may be negative.
  int fd() const { return terminal_events_.get(); }

  // When the limit runs out if nothing more is written.
  time::Deadline deadline();

  // Starts the silence afresh.
  void restart();

  // As Relay::finish.
  int finish(Inbox &inbox, time::Deadline limit, Relay::Fate fate);

private:
  int watch_streams(const Options &options);
  bool watch_terminal(int stream);
  bool terminal_is_active();

  time::Duration limit_ = time::kForever;
  time::Deadline last_output_{};
  kernel::UniqueFd terminal_events_;
  int terminal_ = -1;
  Relay relays_[2];
  bool merged_ = false;
};

} // namespace curfew::command
