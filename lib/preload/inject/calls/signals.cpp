#include "preload/inject/calls/signals.h"

#include "preload/inject/config.h"
#include "preload/inject/relaxed.h"

namespace curfew::preload {
namespace {

using Detailed = void (*)(int, siginfo_t *, void *);

constinit kernel::Atomic<sighandler_t> plain_handlers[NSIG];
constinit kernel::Atomic<Detailed> detailed_handlers[NSIG];

constexpr uint32_t kRemembered = 8;

struct Handled {
  Relaxed<uintptr_t> frame; // of the innermost running handler, or 0
  Relaxed<int> running;
  Relaxed<uint32_t> count;
  std::array<Relaxed<uint8_t>, kRemembered> recent;
};
constinit thread_local Handled handled{};

template <class Run> [[gnu::always_inline]] inline void handle(int number, Run run) {
  const uintptr_t outer_frame = handled.frame;
  const int outer = handled.running;
  const uint32_t count = handled.count;
  handled.count = count + 1;
  handled.recent[count % kRemembered] = static_cast<uint8_t>(number);
  handled.running = number;
  handled.frame = reinterpret_cast<uintptr_t>(__builtin_frame_address(0));
  run();
  handled.frame = outer_frame;
  handled.running = outer;
}

// Some programs ask for no details and take them anyway, as the kernel lets them.
void plain_stand_in(int number, siginfo_t *info, void *context) {
  void *handler = reinterpret_cast<void *>(plain_handlers[number].load());
  handle(number, [&] { reinterpret_cast<Detailed>(handler)(number, info, context); });
}

void detailed_stand_in(int number, siginfo_t *info, void *context) {
  handle(number, [&] { detailed_handlers[number].load()(number, info, context); });
}

// Runtimes handle these at speed, look at the stack and throw from them, and they interrupt no
// wait.
constexpr std::array kFaults = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS};

bool is_fault(int number) { return std::ranges::find(kFaults, number) != kFaults.end(); }

bool is_handler(const struct sigaction &action) {
  return action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN &&
         action.sa_handler != SIG_HOLD && action.sa_handler != SIG_ERR;
}

struct sigaction action_for(int number) {
  struct sigaction action {};
  sigaction(number, nullptr, &action);
  return action;
}

} // namespace

HandlerSwap::HandlerSwap(int number) : number_(number > 0 && number < NSIG ? number : 0) {
  plain_ = plain_handlers[number_].load();
  detailed_ = detailed_handlers[number_].load();
}

void HandlerSwap::wrap(struct sigaction &action) const {
  if (number_ == 0 || is_fault(number_) || !is_handler(action) ||
      action.sa_sigaction == plain_stand_in || action.sa_sigaction == detailed_stand_in ||
      !started() || !config.wraps_signals || !owns_memory()) {
    return;
  }
  if ((action.sa_flags & SA_SIGINFO) != 0) {
    detailed_handlers[number_].store(action.sa_sigaction);
    action.sa_sigaction = detailed_stand_in;
  } else {
    plain_handlers[number_].store(action.sa_handler);
    action.sa_sigaction = plain_stand_in;
  }
}

void HandlerSwap::unwrap(struct sigaction &action) const {
  if (action.sa_sigaction == detailed_stand_in) {
    action.sa_sigaction = detailed_;
  } else if (action.sa_sigaction == plain_stand_in) {
    action.sa_handler = plain_;
  }
}

bool in_signal_handler() {
  if (handled.frame == 0) {
    return false;
  }
  // The handler may have left by longjmp. Then its frame is gone, or its signal is let through.
  sigset_t blocked;
  pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
  const bool inside = reinterpret_cast<uintptr_t>(__builtin_frame_address(0)) < handled.frame &&
                      (sigismember(&blocked, handled.running) == 1 ||
                       (action_for(handled.running).sa_flags & SA_NODEFER) != 0);
  if (!inside) {
    handled.frame = 0;
  }
  return inside;
}

HeldSignals::HeldSignals(bool holds) {
  if (holds) {
    sigset_t all;
    sigfillset(&all);
    for (const int fault : kFaults) {
      sigdelset(&all, fault);
    }
    pthread_sigmask(SIG_BLOCK, &all, &before_.emplace());
  }
}

HeldSignals::~HeldSignals() {
  if (before_) {
    pthread_sigmask(SIG_SETMASK, &*before_, nullptr);
  }
}

SignalWatch::SignalWatch() : start_(handled.count) {}

bool SignalWatch::saw_any() const { return handled.count != start_; }

bool SignalWatch::would_restart() const {
  const uint32_t end = handled.count;
  for (uint32_t i = end - std::min(end - start_, kRemembered); i != end; ++i) {
    if ((action_for(handled.recent[i % kRemembered]).sa_flags & SA_RESTART) == 0) {
      return false;
    }
  }
  // If none was seen, it was one of those that were set without the shim's knowledge.
  for (int number = 1; end == start_ && number < NSIG; ++number) {
    const struct sigaction action = action_for(number);
    const bool wrapped = action.sa_handler == plain_handlers[number].load() ||
                         action.sa_sigaction == detailed_handlers[number].load();
    if (is_handler(action) && !wrapped && !is_fault(number) &&
        (action.sa_flags & SA_RESTART) == 0) {
      return false;
    }
  }
  return true;
}

} // namespace curfew::preload
