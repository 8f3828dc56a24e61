// Waiting for another thread to finish a few instructions.
#pragma once

#include "kernel/syscall.h"

#include <ctime>

namespace curfew::kernel {

class Backoff {
public:
  // Spins at first. Then it sleeps, rather than yields, so that a preempted thread of lower
  // priority gets to run.
  void pause() {
    if (++rounds_ > kSpins) {
      const timespec moment{.tv_sec = 0, .tv_nsec = 20'000};
      sys(SYS_nanosleep, &moment, nullptr);
      return;
    }
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
  }

private:
  static constexpr unsigned kSpins = 100;
  unsigned rounds_ = 0;
};

} // namespace curfew::kernel
