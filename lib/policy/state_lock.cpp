#include "policy/state_lock.h"

#include "kernel/fork.h"

#include <pthread.h>

namespace curfew::policy {
namespace {

struct alignas(64) SpacedLock : kernel::Lock {};

constinit SpacedLock state_locks[31]; // a prime, since owners' addresses are aligned

[[gnu::constructor(kernel::kForkLeaves)]] void register_state_fork_handlers() {
  const auto lock_all = [] {
    for (kernel::Lock &lock : state_locks) {
      lock.lock();
    }
  };
  const auto unlock_all = [] {
    for (kernel::Lock &lock : state_locks) {
      lock.unlock();
    }
  };
  pthread_atfork(lock_all, unlock_all, unlock_all);
}

} // namespace

kernel::Lock &state_lock(const void *owner) {
  return state_locks[reinterpret_cast<uintptr_t>(owner) % std::size(state_locks)];
}

} // namespace curfew::policy
