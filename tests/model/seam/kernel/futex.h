// Takes the place of the kernel's futexes; world.cpp has the model of them.
#pragma once

#include "kernel/atomic.h"
#include "kernel/syscall.h"

#include <climits>
#include <cstdint>
#include <ctime>

namespace curfew::kernel {

using FutexWord = Atomic<uint32_t>;

void futex_wait(FutexWord &word, uint32_t expected, const timespec *until = nullptr);
void futex_wake(FutexWord &word, int count = INT_MAX);

} // namespace curfew::kernel
