// The system calls that a stopped scope may end.
#pragma once

#include <cstdint>
#include <optional>
#include <sys/types.h>

namespace curfew::core {

// Calls are grouped by the answers that the kernel can give them.
enum class CallGroup : uint8_t {
  kRead,
  kWrite,
  kSocket,
  kPoll,
  kSelect,
  kEpoll,
  kSleep,
  kChild,
  kFileLock,
  kOpen,
  kQueue,
  kSignalWait,
  kClose, // it lingers, and succeeds when a signal ends it
  kOther,
};

struct CallKind {
  long number;
  const char *name;
  CallGroup group;
  // Which argument is its timeout, or -1; and whether that is in milliseconds, not a pointer.
  int8_t timeout = -1;
  bool in_milliseconds = false;
};

// Null for a call that must be left alone, as futex must: a lock or a join that "timed out" would
// go on without what it waited for.
const CallKind *stoppable_call(long number);

struct SystemCall {
  long number;
  uintptr_t arguments[6];
  uintptr_t stack;
  uintptr_t resumes_at; // just after the instruction that made it
};

// What another thread of this process is blocked in. The number is kNoCall if it is in no call.
// Empty if /proc won't tell, as after setuid.
inline constexpr long kNoCall = -1;
std::optional<SystemCall> call_of_thread(pid_t thread);

// Whether the call would hand this signal to the host as its result: sigwait, or a signalfd's read.
bool would_take_signal(const SystemCall &call, int signal);

// Whether the child is exiting, or is busy just after its fork. A wait for it will soon be over.
// Async-signal-safe.
bool is_about_to_end_or_exec(pid_t child);

} // namespace curfew::core
