#include "kernel/signals.h"

#include "kernel/fork.h"
#include "kernel/lock.h"
#include "kernel/syscall.h"

#include <algorithm>
#include <pthread.h>
#include <ucontext.h>
#include <utility>

namespace curfew::kernel {
namespace {

constinit Lock install_lock;
constinit struct sigaction displaced[NSIG] {};
constinit Atomic<bool> awaited_by_host[NSIG]{};
constinit SignalPurpose purposes[static_cast<int>(Purpose::kCount)];
constinit Atomic<int> spare_signals[2]{};
// A signal that the host has blocked in this thread, and the library has let through.
constinit thread_local Atomic<int> borrowed_signal{0};

[[gnu::constructor(kForkLeaves)]] void register_signal_fork_handlers() {
  const auto unlock = [] { install_lock.unlock(); };
  pthread_atfork([] { install_lock.lock(); }, unlock, unlock);
}

const SignalPurpose *own_purpose(const siginfo_t &info) {
  for (const SignalPurpose &purpose : purposes) {
    if (info.si_code == SI_TIMER && info.si_value.sival_ptr == &purpose) {
      return &purpose;
    }
  }
  return nullptr;
}

// The kernel lets only a process's first thread repeat the details of a signal from kill.
void send_again(int signal, siginfo_t &info) {
  const int callers_errno = errno;
  const pid_t self = getpid();
  if (info.si_code == SI_TKILL) {
    sys(SYS_rt_tgsigqueueinfo, self, sys(SYS_gettid), signal, &info);
  } else if (sys(SYS_rt_sigqueueinfo, self, signal, &info) != 0) {
    sys(SYS_kill, self, signal);
  }
  errno = callers_errno;
}

void put_back(int signal, siginfo_t &info, ucontext_t &interrupted) {
  awaited_by_host[signal].store(true);
  sigaddset(&interrupted.uc_sigmask, signal);
  send_again(signal, info);
}

void on_signal(int signal, siginfo_t *info, void *context) {
  auto &interrupted = *static_cast<ucontext_t *>(context);
  const struct sigaction &hosts = displaced[signal];
  if (const SignalPurpose *purpose = own_purpose(*info)) {
    if (const auto react = purpose->react.load()) {
      react(interrupted);
    }
  } else if (borrowed_signal.load() == signal) {
    put_back(signal, *info, interrupted);
  } else if (hosts.sa_handler == SIG_DFL) {
    sigaction(signal, &hosts, nullptr);
    raise(signal);
  } else if (hosts.sa_handler != SIG_IGN && (hosts.sa_flags & SA_SIGINFO) != 0) {
    hosts.sa_sigaction(signal, info, context);
  } else if (hosts.sa_handler != SIG_IGN) {
    hosts.sa_handler(signal);
  }
}

Calls calls_under(const struct sigaction &action) {
  return (action.sa_flags & SA_RESTART) != 0 ? Calls::kRestart : Calls::kInterrupt;
}

enum class Use { kNone, kThis, kOtherOfOurs, kHosts, kAwaited };

Use use_of(int signal, Calls calls) {
  struct sigaction now {};
  if (awaited_by_host[signal].load() || sigaction(signal, nullptr, &now) != 0) {
    return Use::kAwaited;
  }
  if (now.sa_sigaction == on_signal) {
    return calls_under(now) == calls ? Use::kThis : Use::kOtherOfOurs;
  }
  return now.sa_handler == SIG_DFL ? Use::kNone : Use::kHosts;
}

// Some run-times, such as Go's, have a handler on every signal. Then one is shared.
int find_spare_signal(Calls calls) {
  constexpr int kCandidates = 16;
  const int first = SIGRTMAX - (calls == Calls::kInterrupt ? 4 : 5);
  int shared = 0;
  for (int signal = first; signal > std::max(first - kCandidates, SIGRTMIN); --signal) {
    const Use use = use_of(signal, calls);
    if (use == Use::kNone || use == Use::kThis) {
      return signal;
    }
    shared = shared == 0 && use == Use::kHosts ? signal : shared;
  }
  return shared;
}

bool is_blocked(int signal) {
  sigset_t mask;
  return pthread_sigmask(SIG_BLOCK, nullptr, &mask) == 0 && sigismember(&mask, signal) == 1;
}

sigset_t only_signal(int signal) {
  sigset_t only;
  sigemptyset(&only);
  sigaddset(&only, signal);
  return only;
}

} // namespace

SignalPurpose &purpose_of(Purpose purpose) { return purposes[static_cast<int>(purpose)]; }

int handle_signal(int signal, Calls calls) {
  const Guard guard(install_lock);
  struct sigaction now {};
  if (sigaction(signal, nullptr, &now) != 0) {
    return -errno;
  }
  if (now.sa_sigaction != on_signal) {
    displaced[signal] = now;
  } else if (calls_under(now) == calls) {
    return 0;
  }
  struct sigaction ours {};
  ours.sa_sigaction = on_signal;
  // No SA_NODEFER: the timer repeats, and nested handlers could overflow an alternate stack.
  ours.sa_flags = SA_SIGINFO | SA_ONSTACK | (calls == Calls::kRestart ? SA_RESTART : 0);
  return sigaction(signal, &ours, nullptr) == 0 ? 0 : -errno;
}

int handle_spare_signal(Calls calls) {
  Atomic<int> &spare = spare_signals[static_cast<int>(calls)];
  if (const int known = spare.load(); known != 0 && use_of(known, calls) == Use::kThis) {
    return known;
  }
  const int signal = find_spare_signal(calls);
  if (const int error = handle_signal(signal, calls)) {
    return error;
  }
  spare.store(signal);
  return signal;
}

int known_spare_signal(Calls calls) {
  const int known = spare_signals[static_cast<int>(calls)].load();
  return known != 0 && !awaited_by_host[known].load() ? known : handle_spare_signal(calls);
}

// A thread's own signals come out before the process's.
void discard_own_signals(int signal) {
  if (signal == 0 || !is_blocked(signal)) {
    return;
  }
  const sigset_t only = only_signal(signal);
  const timespec no_wait{};
  for (siginfo_t info{}; sys(SYS_rt_sigtimedwait, &only, &info, &no_wait, NSIG / 8) == signal;) {
    if (own_purpose(info) == nullptr) {
      send_again(signal, info);
      return;
    }
  }
}

bool UnblockedSignal::begin(int signal) {
  if (!is_blocked(signal)) {
    return true;
  }
  was_blocked_ = signal;
  outer_ = borrowed_signal.exchange(signal);
  const sigset_t only = only_signal(signal);
  pthread_sigmask(SIG_UNBLOCK, &only, nullptr);
  return !is_blocked(signal);
}

void UnblockedSignal::end() {
  if (const int signal = std::exchange(was_blocked_, 0)) {
    const sigset_t only = only_signal(signal);
    pthread_sigmask(SIG_BLOCK, &only, nullptr);
    borrowed_signal.store(outer_);
  }
}

} // namespace curfew::kernel
