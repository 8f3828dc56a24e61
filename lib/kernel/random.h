// Random numbers for fairness and jitter; not for secrets.
#pragma once

#include <cstdint>

namespace curfew::kernel {

// From 0 to `bound` - 1. Each thread, and each forked child, has a sequence of its own.
uint64_t random_below(uint64_t bound);

} // namespace curfew::kernel
