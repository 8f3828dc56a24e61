// A lock-free bucket of tokens that starts full, for capping extra attempts.
#pragma once

#include "kernel/atomic.h"

#include <algorithm>
#include <cstdint>

namespace curfew::policy {

class Bucket {
public:
  static constexpr int64_t kToken = 1'000'000;

  // Sets its size, and how much earn() adds.
  void fill(double tokens, double earning) {
    capacity_ = to_parts(tokens);
    earning_ = to_parts(earning);
    level_.store(capacity_);
  }

  bool in_use() const { return capacity_ != 0; }

  void earn() { add(earning_); }

  // Takes a token, or what is left. Returns whether it is still more than half full.
  bool drain() { return add(-kToken) > capacity_ / 2; }

  // Takes a whole token, or nothing.
  bool spend() {
    int64_t level = level_.load();
    while (level >= kToken && !level_.compare_exchange_weak(level, level - kToken)) {
    }
    return level >= kToken;
  }

private:
  static int64_t to_parts(double tokens) {
    return static_cast<int64_t>(tokens * kToken * 2 + 1) / 2;
  }

  // A full bucket is only read, so healthy calls don't fight over its cache line.
  int64_t add(int64_t change) {
    for (int64_t level = level_.load();;) {
      const int64_t next = std::clamp<int64_t>(level + change, 0, capacity_);
      if (next == level || level_.compare_exchange_weak(level, next)) {
        return next;
      }
    }
  }

  int64_t capacity_ = 0;
  int64_t earning_ = 0;
  kernel::Atomic<int64_t> level_{0};
};

} // namespace curfew::policy
