// The calls that set a signal handler. The program always reads back its own.
#include "preload/hook/next.h"
#include "preload/inject/calls/signals.h"

using curfew::preload::HandlerSwap;

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

CURFEW_NEXT(sigaction);
CURFEW_NEXT(signal);
CURFEW_NEXT(sigset);
CURFEW_NEXT(sysv_signal);

namespace {

template <class Set> sighandler_t set_handler(Set set, int number, sighandler_t handler) {
  const HandlerSwap swap(number);
  struct sigaction action {};
  action.sa_handler = handler;
  swap.wrap(action);
  action.sa_handler = set(number, action.sa_handler);
  swap.unwrap(action);
  return action.sa_handler;
}

} // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

CURFEW_HOOK int sigaction(int number, const struct sigaction *action,
                          struct sigaction *old) noexcept {
  const HandlerSwap swap(number);
  struct sigaction wrapped {};
  if (action != nullptr) {
    wrapped = *action;
    swap.wrap(wrapped);
  }
  const int result = next_sigaction(number, action != nullptr ? &wrapped : nullptr, old);
  if (result == 0 && old != nullptr) {
    swap.unwrap(*old);
  }
  return result;
}

CURFEW_HOOK sighandler_t signal(int number, sighandler_t handler) noexcept {
  return set_handler(next_signal, number, handler);
}

CURFEW_HOOK sighandler_t bsd_signal(int number, sighandler_t handler) noexcept {
  return set_handler(next_signal, number, handler);
}

CURFEW_HOOK sighandler_t sysv_signal(int number, sighandler_t handler) noexcept {
  return set_handler(next_sysv_signal, number, handler);
}

// What signal means in a strict ISO C build.
CURFEW_HOOK sighandler_t __sysv_signal(int number, sighandler_t handler) noexcept {
  return set_handler(next_sysv_signal, number, handler);
}

CURFEW_HOOK sighandler_t sigset(int number, sighandler_t handler) noexcept {
  return set_handler(next_sigset, number, handler);
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
