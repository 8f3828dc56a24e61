// The system call that a signal has interrupted, as its handler finds it in the saved registers.
//
// With SA_RESTART, the kernel has done one of three things: set the call up to be made again, ended
// it with EINTR (the polls, sleeps and signal waits), or let it finish.
#pragma once

#include "core/interrupt/system_calls.h"

#include <ucontext.h>

namespace curfew::core {

class InterruptedCall {
public:
  enum class Fate { kNotInCall, kRestarting, kInterrupted, kFinished };

  // A register that held the number or an argument may hold the result by now. `seen` is what the
  // thread was last seen blocked in, and fills those in if it is the same call.
  InterruptedCall(ucontext_t &context, const SystemCall &seen);

  Fate fate() const { return fate_; }
  // The number is kNoCall if it can't be told.
  const SystemCall &call() const { return call_; }
  // Whether the thread was seen blocked in it.
  bool was_seen() const { return was_seen_; }
  // For a call with no number: whether its arguments would do for a futex wait.
  bool may_be_futex() const;

  // Makes it return this, and not restart.
  void end_with(long result);
  // If the signal has ended a futex wait with an absolute timeout, has it made again.
  void resume_futex_wait();

private:
  ucontext_t &context_;
  Fate fate_ = Fate::kNotInCall;
  SystemCall call_{};
  bool was_seen_ = false;
};

// Where the thread was; 0 on a processor that isn't provided for.
uintptr_t program_counter(const ucontext_t &context);

// False if the handler is on an alternate stack that is too small for its work.
bool has_room_for_handler(const ucontext_t &context);

inline constexpr bool kCanEndCalls =
#if defined(__x86_64__) || defined(__aarch64__)
    true;
#else
    false;
#endif

} // namespace curfew::core
