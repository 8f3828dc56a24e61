// The one name through which the library uses atomics, so that a model checker can replace them.
#pragma once

#include <atomic>

namespace curfew::kernel {

template <class T> using Atomic = std::atomic<T>;

inline constexpr auto relaxed = std::memory_order_relaxed;
inline constexpr auto acquire = std::memory_order_acquire;
inline constexpr auto release = std::memory_order_release;

} // namespace curfew::kernel
