#include "policy/strategies/signaller.h"

#include "kernel/fork.h"
#include "kernel/lock.h"
#include "kernel/syscall.h"
#include "time/deadline.h"

#include <curfew/scope.h>
#include <pthread.h>

namespace curfew::policy {
namespace {

constinit kernel::Lock install_lock;
// What each signal did before. Its address marks the library's own signals.
constinit struct sigaction displaced[NSIG] {};

[[gnu::constructor(kernel::kForkLeaves)]] void register_signaller_fork_handlers() {
  const auto unlock = [] { install_lock.unlock(); };
  pthread_atfork([] { install_lock.lock(); }, unlock, unlock);
}

void on_signal(int signal, siginfo_t *info, void *interrupted) {
  const struct sigaction &hosts = displaced[signal];
  if (info->si_code == SI_TIMER && info->si_value.sival_ptr == displaced) {
    jump_if_due(*static_cast<ucontext_t *>(interrupted));
  } else if (hosts.sa_handler == SIG_DFL) {
    sigaction(signal, &hosts, nullptr);
    raise(signal);
  } else if (hosts.sa_handler != SIG_IGN && (hosts.sa_flags & SA_SIGINFO) != 0) {
    hosts.sa_sigaction(signal, info, interrupted);
  } else if (hosts.sa_handler != SIG_IGN) {
    hosts.sa_handler(signal);
  }
}

// It looks every time, since a host or a forked child may have reset the signal.
int install_handler(int signal) {
  const kernel::Guard guard(install_lock);
  struct sigaction now {};
  if (sigaction(signal, nullptr, &now) != 0) {
    return -errno;
  }
  if (now.sa_sigaction == on_signal) {
    return 0;
  }
  displaced[signal] = now;
  struct sigaction ours {};
  ours.sa_sigaction = on_signal;
  // No SA_NODEFER: the timer repeats, and nested handlers could overflow an alternate stack.
  ours.sa_flags = SA_SIGINFO | SA_ONSTACK;
  return sigaction(signal, &ours, nullptr) == 0 ? 0 : -errno;
}

void start_signalling(void *timer, int /*reason*/) {
  const itimerspec repeating{.it_interval = time::to_timespec(time::kMillisecond),
                             .it_value = time::to_timespec(1)};
  kernel::sys(SYS_timer_settime, *static_cast<int *>(timer), 0, &repeating, nullptr);
}

} // namespace

sigset_t unblock_signal(int signal) {
  sigset_t only;
  sigset_t before;
  sigemptyset(&only);
  sigaddset(&only, signal);
  pthread_sigmask(SIG_UNBLOCK, &only, &before);
  return before;
}

int Signaller::begin(int signal) {
  if (const int error = install_handler(signal)) {
    return error;
  }
  sigevent event{};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = signal;
  event.sigev_value.sival_ptr = displaced;
  event._sigev_un._tid = kernel::sys_int(SYS_gettid);
  int timer = -1;
  if (const int error = kernel::sys_int(SYS_timer_create, CLOCK_MONOTONIC, &event, &timer)) {
    return error;
  }
  timer_ = timer;
  mask_ = unblock_signal(signal);
  observer_ = curfew_observe(curfew_current(), start_signalling, &timer_);
  return observer_ < 0 ? static_cast<int>(observer_) : 0;
}

Signaller::~Signaller() {
  if (timer_ >= 0) {
    curfew_unobserve(observer_);
    kernel::sys(SYS_timer_delete, timer_); // a signal that is on its way arrives as this returns
    pthread_sigmask(SIG_SETMASK, &mask_, nullptr);
  }
}

} // namespace curfew::policy
