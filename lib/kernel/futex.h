// Sleeping on a 32-bit word within one process. All of it is async-signal-safe.
#pragma once

#include "kernel/atomic.h"
#include "kernel/syscall.h"

#include <climits>
#include <cstdint>
#include <ctime>
#include <linux/futex.h>

namespace curfew::kernel {

using FutexWord = Atomic<uint32_t>;

// Sleeps while `word` holds `expected`, at most until the CLOCK_MONOTONIC time `until`. It may
// return for no reason.
inline void futex_wait(FutexWord &word, uint32_t expected, const timespec *until = nullptr) {
  sys(SYS_futex, &word, FUTEX_WAIT_BITSET_PRIVATE, expected, until, nullptr,
      FUTEX_BITSET_MATCH_ANY);
}

inline void futex_wake(FutexWord &word, int count = INT_MAX) {
  sys(SYS_futex, &word, FUTEX_WAKE_PRIVATE, count);
}

} // namespace curfew::kernel
