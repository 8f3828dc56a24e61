// Direct system calls, with the kernel's own negative-errno results.
//
// libc's wrappers for read, poll, close and their kin are pthread cancellation points, which would
// unwind through the library with its locks held, and LD_PRELOAD shims replace them.
#pragma once

#include <cerrno>
#include <sys/syscall.h>
#include <unistd.h>

namespace curfew::kernel {

static_assert(sizeof(long) == 8, "libcurfew needs a 64-bit Linux");

template <class T> long as_register(T *pointer) { return reinterpret_cast<long>(pointer); }
inline long as_register(decltype(nullptr) /*null*/) { return 0; }
template <class T> long as_register(T number) { return static_cast<long>(number); }

template <class... Args> long sys(long number, Args... args) {
  const long result = ::syscall(number, as_register(args)...);
  return result == -1 ? -errno : result;
}

// For calls whose result is a status, an fd or a small count.
template <class... Args> int sys_int(long number, Args... args) {
  return static_cast<int>(sys(number, args...));
}

} // namespace curfew::kernel
