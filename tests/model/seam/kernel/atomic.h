// Takes the place of the library's atomics: each use is a step for the scheduler.
#pragma once

#include <atomic>
#include <utility>

namespace model {
// One atomic step. With a null address, it may affect any other.
void step(const void *address, bool writes);
// Whether the fault that plant_faults.py numbers so is switched on.
bool planted(int which);
} // namespace model

namespace curfew::kernel {

inline constexpr auto relaxed = std::memory_order_relaxed;
inline constexpr auto acquire = std::memory_order_acquire;
inline constexpr auto release = std::memory_order_release;

template <class T> class Atomic {
public:
  constexpr Atomic() = default;
  constexpr Atomic(T value) : value_(value) {}

  T peek() const { return value_; }

  T load(std::memory_order /*order*/ = {}) const {
    model::step(this, false);
    return value_;
  }
  void store(T value, std::memory_order /*order*/ = {}) { exchange(value); }
  T exchange(T value) {
    return update([&](T /*old*/) { return value; });
  }
  T fetch_add(T change) {
    return update([&](T old) { return old + change; });
  }
  T fetch_sub(T change) {
    return update([&](T old) { return old - change; });
  }
  T fetch_or(T bits) {
    return update([&](T old) { return old | bits; });
  }
  T fetch_and(T bits) {
    return update([&](T old) { return old & bits; });
  }

  bool compare_exchange_strong(T &expected, T desired) {
    const T found = update([&](T old) { return old == expected ? desired : old; });
    return std::exchange(expected, found) == found;
  }
  bool compare_exchange_weak(T &expected, T desired) {
    return compare_exchange_strong(expected, desired);
  }

private:
  template <class Change> T update(Change change) {
    model::step(this, true);
    return std::exchange(value_, change(value_));
  }

  T value_{};
};

} // namespace curfew::kernel
