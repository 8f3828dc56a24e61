#include "kernel/fork.h"

#include <pthread.h>

namespace curfew::kernel {
namespace {

[[gnu::constructor(kForkThreads)]] void count_forks() {
  pthread_atfork(nullptr, nullptr, [] { ++fork_depth; });
}

} // namespace
} // namespace curfew::kernel
