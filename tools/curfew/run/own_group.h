// --new-group on a terminal: doing for the command's group what a shell would.
//
// The terminal stays with the caller's group, so that Ctrl-C ends the calling script too, until the
// command asks for it by being stopped in a read or a change of modes.
#pragma once

#include "kernel/fd.h"
#include "process/tree.h"

namespace curfew::command {

class OwnGroup {
public:
  explicit OwnGroup(process::Tree &tree) : tree_(tree) {}

  // Acts on the keeper's news. Returns a signal with which this process should now be suspended, as
  // the command has been, or 0.
  int update();

  // For when this process has such a signal. Returns whether it should act on it.
  bool suspend(int signal);
  void resume();

  // Whether the terminal's keys go to the command's group alone.
  bool has_terminal() const { return lent_; }
  void take_terminal_back();

private:
  bool lend_terminal();

  process::Tree &tree_;
  kernel::UniqueFd terminal_;
  uint32_t stops_seen_ = 0;
  bool wants_terminal_ = false;
  bool lent_ = false;
};

} // namespace curfew::command
