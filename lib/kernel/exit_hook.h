// A function to run as each thread that has asked for it ends.
#pragma once

#include "kernel/atomic.h"

#include <cstdint>
#include <pthread.h>

namespace curfew::kernel {

class ExitHook {
public:
  constexpr explicit ExitHook(void (*run)(void *)) : run_(run) {}

  // Has run(value) called when the calling thread ends; `value` must not be null. Returns 0 or
  // -errno. A failure isn't remembered, since the host may give keys back.
  int arm(void *value) {
    uint64_t key = key_.load();
    if (key == kNoKey) {
      pthread_key_t made{};
      if (const int error = pthread_key_create(&made, run_)) {
        return -error;
      }
      if (key_.compare_exchange_strong(key, made)) {
        key = made;
      } else {
        pthread_key_delete(made);
      }
    }
    return -pthread_setspecific(static_cast<pthread_key_t>(key), value);
  }

private:
  static constexpr uint64_t kNoKey = UINT64_MAX;

  void (*run_)(void *);
  Atomic<uint64_t> key_{kNoKey};
};

} // namespace curfew::kernel
