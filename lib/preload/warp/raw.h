// System calls that pass through no hook and touch no errno. The shim replaces syscall(2) itself,
// and its timer thread has no thread-local storage of its own.
#pragma once

#include "kernel/syscall.h"

#include <atomic>
#include <climits>
#include <cstdint>
#include <ctime>
#include <linux/futex.h>

namespace curfew::warp {

inline long trap(long number, long a = 0, long b = 0, long c = 0, long d = 0, long e = 0,
                 long f = 0) {
#if defined(__x86_64__)
  register long r10 asm("r10") = d;
  register long r8 asm("r8") = e;
  register long r9 asm("r9") = f;
  asm volatile("syscall"
               : "+a"(number)
               : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
               : "rcx", "r11", "memory");
  return number;
#elif defined(__aarch64__)
  register long x8 asm("x8") = number;
  register long x0 asm("x0") = a;
  register long x1 asm("x1") = b;
  register long x2 asm("x2") = c;
  register long x3 asm("x3") = d;
  register long x4 asm("x4") = e;
  register long x5 asm("x5") = f;
  asm volatile("svc 0"
               : "+r"(x0)
               : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
               : "memory");
  return x0;
#endif
}

// Returns the result, or -errno.
template <class... Args> long raw(long number, Args... args) {
  return trap(number, kernel::as_register(args)...);
}

template <class... Args> int raw_int(long number, Args... args) {
  return static_cast<int>(raw(number, args...));
}

// A futex that works across processes.
using Word = std::atomic<uint32_t>;

inline long sleep_while(Word &word, uint32_t value, timespec at_most) {
  return raw(SYS_futex, &word, FUTEX_WAIT, value, &at_most);
}

inline void wake_all(Word &word) { raw(SYS_futex, &word, FUTEX_WAKE, INT_MAX); }

inline void ring(Word &bell) {
  ++bell;
  wake_all(bell);
}

} // namespace curfew::warp
