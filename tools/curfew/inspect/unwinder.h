// Unwinding a copy of another process's stack, by the files' own unwind tables.
#pragma once

#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

namespace curfew::command {

struct StackCopy {
  int pid;
  const void *registers; // a user_regs_struct, as far as kRegistersSize
  uint64_t start;
  std::span<const char> bytes;
  // If only the stack pointer and program counter are known: the process's memory, open to read.
  int memory = -1;
};

class Unwinder {
public:
  // Notes what the process has loaded, in case it has ended by the time its stacks are unwound.
  void remember(int pid);

  // Innermost first, each as "function (file:line)" as far as that is known.
  std::vector<std::string> frames_of(const StackCopy &sample);

private:
  struct Process;
  std::map<int, std::shared_ptr<Process>> processes_;
};

} // namespace curfew::command
