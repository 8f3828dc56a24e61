#include "policy/composers/history.h"

#include "kernel/fork.h"
#include "policy/policy.h"

#include <bit>

namespace curfew::policy {

unsigned History::bin_of(Duration sample) {
  const auto value = static_cast<uint64_t>(sample);
  const int shift = std::max(63 - std::countl_zero(value) - kFineBits, 0);
  return static_cast<unsigned>((static_cast<uint64_t>(shift) << kFineBits) + (value >> shift));
}

Duration History::top_of(unsigned bin) {
  const unsigned shift = std::max(bin >> kFineBits, 1U) - 1;
  return static_cast<Duration>(((uint64_t{bin} - (shift << kFineBits) + 1) << shift) - 1);
}

int History::init(uint32_t window, double quantile, double weight) {
  window_ = window;
  share_ = quantile;
  weight_ = weight;
  recent_.reset(static_cast<uint16_t *>(std::calloc(window, sizeof(uint16_t))));
  return recent_ ? 0 : -ENOMEM;
}

void History::record(Duration sample) {
  const uint32_t here = kernel::fork_depth + 1;
  uint32_t holder = recorder_.load();
  if (holder == here || !recorder_.compare_exchange_strong(holder, here)) {
    return;
  }
  if (holder != 0) {
    forget_samples(); // a thread was half way through one when this process was forked
  }
  add(std::max<Duration>(sample, 1));
  recorder_.store(0);
}

void History::forget_samples() {
  std::ranges::fill(bins_, 0);
  next_ = 0;
  cursor_ = 0;
  below_ = 0;
  count_.store(0);
}

void History::add(Duration sample) {
  const uint32_t had = count_.load();
  uint16_t &slot = recent_.get()[next_];
  next_ = (next_ + 1) % window_;
  if (had == window_) {
    --bins_[slot];
    below_ -= slot < cursor_ ? 1 : 0;
  }
  slot = static_cast<uint16_t>(bin_of(sample));
  ++bins_[slot];
  below_ += slot < cursor_ ? 1 : 0;

  const uint32_t count = std::min(had + 1, window_);
  const uint32_t rank = std::min(static_cast<uint32_t>(share_ * count), count - 1);
  while (below_ > rank) {
    below_ -= bins_[--cursor_];
  }
  while (below_ + bins_[cursor_] <= rank) {
    below_ += bins_[cursor_++];
  }
  const double weight = had == 0 ? 1 : weight_;
  average_.store(to_duration(weight * static_cast<double>(sample) +
                             (1 - weight) * static_cast<double>(average_.load())));
  quantile_.store(top_of(cursor_));
  count_.store(count);
}

} // namespace curfew::policy
