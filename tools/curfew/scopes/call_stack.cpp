#include "call_stack.h"

#include "inspect/registers.h"
#include "process/procfs.h"
#include "time/clock.h"

#include <cstring>
#include <elf.h>
#include <fcntl.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <thread>

namespace curfew::command {
namespace {

constexpr size_t kMostBytes = size_t{256} << 10;
constexpr time::Duration kTimeToStop = time::kSecond;

struct Capture {
  user_regs_struct registers{};
  uint64_t start = 0;
  std::vector<char> bytes = std::vector<char>(kMostBytes);
  std::string problem;
};

// Returns its wait status, or nothing if it hasn't stopped in time.
std::optional<int> await_stop(int thread) {
  const time::Deadline give_up = time::real_now() + kTimeToStop;
  for (int status = 0; time::real_now() < give_up; usleep(20)) {
    if (const pid_t seen = waitpid(thread, &status, __WALL | WNOHANG); seen != 0) {
      return seen > 0 ? status : 0;
    }
  }
  return std::nullopt;
}

// Seizing sends no signal, and a process that was stopped before stays so.
void capture(int pid, int thread, Capture &into) {
  const kernel::UniqueFd memory = process::open_at(
      AT_FDCWD, process::ProcPath("/proc/", pid, "/task/", thread, "/mem").c_str());
  if (!memory || ptrace(PTRACE_SEIZE, thread, 0, 0) != 0 ||
      ptrace(PTRACE_INTERRUPT, thread, 0, 0) != 0) {
    into.problem = memory && errno == EPERM ? "it has a debugger already, or ptrace is forbidden"
                                            : "the thread has ended";
    return;
  }
  const std::optional<int> status = await_stop(thread);
  iovec registers{&into.registers, sizeof into.registers};
  if (!status || !WIFSTOPPED(*status) ||
      ptrace(PTRACE_GETREGSET, thread, NT_PRSTATUS, &registers) != 0) {
    into.problem = status ? "the thread has ended" : "the thread can't be stopped";
    return;
  }
  std::memcpy(&into.start, reinterpret_cast<const char *>(&into.registers) + kStackPointer,
              sizeof into.start);
  const ssize_t size =
      pread(memory.get(), into.bytes.data(), into.bytes.size(), static_cast<off_t>(into.start));
  // It may have stopped for a signal instead, which it must still get.
  const bool for_signal = *status >> 16 != PTRACE_EVENT_STOP;
  ptrace(PTRACE_DETACH, thread, 0, for_signal ? WSTOPSIG(*status) : 0);
  into.bytes.resize(static_cast<size_t>(std::max<ssize_t>(size, 0)));
}

} // namespace

const bool kCanUnwind = true;

CallStack call_stack_of(Unwinder &unwinder, int pid, int thread) {
  Capture copy;
  // A thread that hasn't stopped can't be let go, except by the end of the one that seized it.
  std::thread([&] { capture(pid, thread, copy); }).join();
  if (!copy.problem.empty()) {
    return {{}, copy.problem};
  }
  CallStack stack{unwinder.frames_of({pid, &copy.registers, copy.start, copy.bytes}), {}};
  stack.problem = stack.frames.empty() ? "it can't be unwound" : "";
  return stack;
}

} // namespace curfew::command
