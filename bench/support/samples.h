// For benchmarks whose result is a distribution of delays.
#pragma once

#include "support/targets.h"

#include <cstdint>
#include <ctime>

namespace bench {

inline int64_t clock_ns(clockid_t clock = CLOCK_MONOTONIC) {
  timespec now{};
  clock_gettime(clock, &now);
  return now.tv_sec * 1'000'000'000 + now.tv_nsec;
}

// Sets the counters median_us and p99_us from what `sample` returns, in ns, at each iteration.
template <class Sample> void sample_delays(benchmark::State &state, Sample sample) {
  std::vector<double> delays;
  for (auto _ : state) {
    delays.push_back(static_cast<double>(sample()) / 1000);
  }
  state.counters["median_us"] = quantile(delays, 0.5);
  state.counters["p99_us"] = quantile(delays, 0.99);
}

} // namespace bench
