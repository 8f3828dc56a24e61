// Unwinding the copy of a stack that came with an event, by the files' own unwind tables.
#pragma once

#include "bpf/shared.h"

#include <map>
#include <memory>
#include <string>
#include <vector>

namespace curfew::trace {

class Stacks {
public:
  // Notes what the process has loaded, in case it has ended by the time its events are read.
  void remember(int pid);

  // Innermost first, each as "function (file:line)" as far as that is known.
  std::vector<std::string> frames_of(const message_with_stack &sample);

private:
  struct Process;
  std::map<int, std::shared_ptr<Process>> processes_;
};

} // namespace curfew::trace
