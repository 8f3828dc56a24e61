// Handing the terminal back in working order after a command was ended in the middle of using it.
//
// Nothing else is needed for input, Ctrl-C and Ctrl-Z: the command stays in curfew's own process
// group, so the terminal treats it as it would without curfew.
#pragma once

#include <termios.h>

namespace curfew::command {

class Terminal {
public:
  // Notes the state of the terminal on standard input, if this process is in its foreground.
  Terminal();

  void restore() const;

private:
  termios modes_{};
  bool in_foreground_ = false;
};

} // namespace curfew::command
