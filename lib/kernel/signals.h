// The library's one signal handler. It passes on every signal that the library didn't send.
#pragma once

#include "kernel/atomic.h"

#include <csignal>

namespace curfew::kernel {

// Why the library sends a signal. Its address travels with the signal, and marks it as ours.
struct SignalPurpose {
  // Called by the handler with the interrupted context; null if ending a system call is enough.
  Atomic<void (*)(ucontext_t &interrupted)> react{nullptr};
};

enum class Purpose { kEndCall, kInterrupt, kCount };

SignalPurpose &purpose_of(Purpose purpose);

// What the signal does to the system call that it arrives in: the handler has SA_RESTART or not.
enum class Calls { kInterrupt, kRestart };

// Installs the handler, unless it is there. It looks every time, since a host or a forked child may
// have reset the signal. Returns 0 or -errno.
int handle_signal(int signal, Calls calls);

// A real-time signal that has the handler, and that the host doesn't seem to use; or -errno.
int handle_spare_signal(Calls calls);
// The same, but without looking again.
int known_spare_signal(Calls calls);

// If the calling thread blocks the signal, takes those that the library's timers have left pending.
void discard_own_signals(int signal);

// Lets a signal through to the calling thread for a while. If the host had it blocked, those that
// the library didn't send are put back for whoever waits for them.
class UnblockedSignal {
public:
  // False if one of the host's was pending, which has blocked the signal again.
  bool begin(int signal);
  // Does nothing unless begun.
  void end();

private:
  int was_blocked_ = 0; // the signal, if it was
  int outer_ = 0;
};

} // namespace curfew::kernel
