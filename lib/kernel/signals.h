// The library's one signal handler. It passes on every signal that the library didn't send.
#pragma once

#include <csignal>

namespace curfew::kernel {

// Why the library sends a signal. Its address travels with the signal, and marks it as ours.
struct SignalPurpose {
  // Called by the handler with the interrupted context; null if ending a system call is enough.
  void (*react)(ucontext_t &interrupted) = nullptr;
};

enum class Purpose { kEndCall, kStrategy, kCount };

SignalPurpose &purpose_of(Purpose purpose);

// Installs the handler, without SA_RESTART, unless it is there. It looks every time, since a host
// or a forked child may have reset the signal. Returns 0 or -errno.
int handle_signal(int signal);

// A real-time signal that has the handler, and that the host doesn't seem to use; or -errno.
int handle_spare_signal();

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

// For the calling thread.
void unblock_signal(int signal);

} // namespace curfew::kernel
