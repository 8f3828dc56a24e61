#include "call_stack.h"

#include "inspect/registers.h"
#include "process/procfs.h"
#include "time/clock.h"

#include <cstring>
#include <fcntl.h>
#include <sstream>

namespace curfew::command {
namespace {

constexpr size_t kMostBytes = size_t{256} << 10;
constexpr time::Duration kTimeToSettle = 50 * time::kMillisecond;

kernel::UniqueFd open_file_of(int pid, int thread, const char *name) {
  return process::open_at(AT_FDCWD,
                          process::ProcPath("/proc/", pid, "/task/", thread, name).c_str());
}

std::string text_of(const kernel::UniqueFd &file) {
  char text[256];
  return {text, static_cast<size_t>(std::max<ssize_t>(pread(file.get(), text, sizeof text, 0), 0))};
}

// The line is "running", or ends with the stack pointer and the program counter.
bool parse_position(const std::string &line, uint64_t &stack, uint64_t &counter) {
  std::istringstream words(line);
  int count = 0;
  for (std::string word; words >> word; ++count) {
    stack = std::exchange(counter, std::strtoull(word.c_str(), nullptr, 16));
  }
  return count >= 3;
}

} // namespace

const bool kCanUnwind = true;

// Stopping a thread would cut its write short or fail its timed read, even one that it began just
// after we looked. So a copy counts if the thread was in the same place before and after it.
CallStack call_stack_of(Unwinder &unwinder, int pid, int thread) {
  const kernel::UniqueFd memory = open_file_of(pid, thread, "/mem");
  const kernel::UniqueFd position = open_file_of(pid, thread, "/syscall");
  std::vector<char> bytes(kMostBytes);
  const time::Deadline give_up = time::real_now() + kTimeToSettle;
  do {
    const std::string before = text_of(position);
    if (before.empty()) {
      return {{}, "the thread has ended, or its registers can't be seen from here"};
    }
    uint64_t start = 0;
    uint64_t counter = 0;
    const ssize_t size =
        parse_position(before, start, counter)
            ? pread(memory.get(), bytes.data(), bytes.size(), static_cast<off_t>(start))
            : 0;
    if (size > 0 && text_of(position) == before) {
      char registers[kRegistersSize] = {};
      std::memcpy(registers + kStackPointer, &start, sizeof start);
      std::memcpy(registers + kProgramCounter, &counter, sizeof counter);
      CallStack stack{
          unwinder.frames_of(
              {pid, registers, start, {bytes.data(), static_cast<size_t>(size)}, memory.get()}),
          {}};
      stack.problem = stack.frames.empty() ? "it can't be unwound" : "";
      return stack;
    }
    usleep(500);
  } while (time::real_now() < give_up);
  return {{}, "it is running, and stopping it could cut a call short"};
}

} // namespace curfew::command
