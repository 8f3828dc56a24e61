// A field that threads and signal handlers share without a lock.
#pragma once

#include "kernel/atomic.h"

namespace curfew::preload {

// Each load and store is whole, and orders nothing: whoever needs an order gets it from an Atomic.
template <class T> class Relaxed {
public:
  T get() const { return value_.load(kernel::relaxed); }
  operator T() const { return get(); }
  T operator=(T value) {
    value_.store(value, kernel::relaxed);
    return value;
  }
  // Leaves zero.
  T take() { return value_.exchange(T{}, kernel::relaxed); }

private:
  kernel::Atomic<T> value_{};
};

} // namespace curfew::preload
