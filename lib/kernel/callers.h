// Whose code made a call, and so what it can be told when its scope has stopped.
//
// Much code aborts on an error that the kernel never gives, such as ETIMEDOUT from poll. Only code
// that is known to cope gets one.
#pragma once

#include <cstdint>

namespace curfew::kernel {

enum class Trust {
  kUnknown,       // it may be told only what the kernel could tell it
  kTakesTimeouts, // likewise, but a poll that has no timeout may still time out
  kTakesErrors,   // the program itself, or a library that has been tried
  kOwn,           // libcurfew as a shared library, whose calls end by themselves
};

// For the first code on the calling thread's stack that isn't libc or a shim. A signal handler
// gives the address that it interrupted. It takes the loader's lock, but allocates nothing once
// prepared.
Trust trust_in_caller(uintptr_t interrupted_at = 0);

// libc loads its unwinder on first use, which a signal handler can't do.
void prepare_to_find_callers();

// Whether both addresses are in one executable or shared library.
bool in_same_module(const void *one, const void *other);

} // namespace curfew::kernel
