// Signals as GNU timeout reads and prints them.
#pragma once

#include <optional>

namespace curfew::command {

// A name in any case, with or without SIG, or a number, which may be a shell's exit status.
std::optional<int> parse_signal(const char *text);

// "TERM", "RTMIN+2", or the number for one that has no name.
class SignalName {
public:
  explicit SignalName(int signal);
  const char *c_str() const { return text_; }

private:
  char text_[24]{};
};

} // namespace curfew::command
