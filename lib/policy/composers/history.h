// A quantile and a moving average of the latest durations, in fixed memory.
#pragma once

#include "kernel/atomic.h"
#include "kernel/memory.h"
#include "time/deadline.h"

namespace curfew::policy {

class History {
public:
  // Returns 0 or -ENOMEM.
  int init(uint32_t window, double quantile, double weight);

  // Never waits: if another thread is recording, the sample is passed over.
  void record(time::Duration sample);

  // These are lock-free, and 0 with no samples. The quantile is at most 1/32 too high.
  uint32_t samples() const { return count_.load(); }
  time::Duration quantile() const { return quantile_.load(); }
  time::Duration average() const { return average_.load(); }

private:
  // Each power of two is cut into 2^kFineBits bins.
  static constexpr int kFineBits = 5;
  static constexpr unsigned kBins = (64 - kFineBits) << kFineBits;

  static unsigned bin_of(time::Duration sample);
  static time::Duration top_of(unsigned bin);
  void add(time::Duration sample);
  void forget_samples();

  uint32_t window_ = 0;
  double share_ = 0;
  double weight_ = 0;
  kernel::Atomic<uint32_t> count_{0};
  kernel::Atomic<time::Duration> quantile_{0};
  kernel::Atomic<time::Duration> average_{0};

  // The rest belong to whoever has set this, to one more than its process's fork depth.
  kernel::Atomic<uint32_t> recorder_{0};
  kernel::Box<uint16_t> recent_; // a ring of the samples' bins
  uint32_t next_ = 0;
  unsigned cursor_ = 0; // the quantile's bin
  uint32_t below_ = 0;  // how many samples are in lower ones
  uint32_t bins_[kBins]{};
};

} // namespace curfew::policy
