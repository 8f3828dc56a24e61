#include "kernel/random.h"

#include "kernel/fork.h"
#include "kernel/syscall.h"

#include <ctime>
#include <pthread.h>

namespace curfew::kernel {
namespace {

constinit thread_local uint64_t counter = 0;

[[gnu::constructor(kForkLeaves)]] void register_fork_handler() {
  pthread_atfork(nullptr, nullptr, [] { counter = 0; });
}

uint64_t seed() {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  return static_cast<uint64_t>(now.tv_nsec) << 32 ^ static_cast<uint64_t>(sys(SYS_gettid));
}

} // namespace

// SplitMix64, scaled by the high half of a product.
uint64_t random_below(uint64_t bound) {
  counter = (counter == 0 ? seed() : counter) + 0x9E3779B97F4A7C15;
  uint64_t mixed = (counter ^ counter >> 30) * 0xBF58476D1CE4E5B9;
  mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB;
  return static_cast<uint64_t>(static_cast<__uint128_t>(mixed ^ mixed >> 31) * bound >> 64);
}

} // namespace curfew::kernel
