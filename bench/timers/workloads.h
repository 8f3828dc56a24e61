// The same work for every timer library. `Timers` is a set of one-shot timers on a loop of its own:
//
//   Timers(size_t count);
//   void start(size_t index, int64_t delay_ns);  from the loop's cached time, where it has one
//   void stop(size_t index);
//   void run_due();                              without waiting
//   size_t fired;
#pragma once

#include <benchmark/benchmark.h>
#include <cstdint>
#include <string>
#include <unistd.h>

namespace bench {

inline constexpr int64_t kSecond = 1'000'000'000;
inline constexpr size_t kMillion = 1'000'000;

class Random {
public:
  uint64_t below(uint64_t bound) {
    state_ = state_ * 6364136223846793005 + 1442695040888963407;
    return static_cast<uint64_t>(static_cast<__uint128_t>(state_) * bound >> 64);
  }
  int64_t timeout() { return 10 * kSecond + static_cast<int64_t>(below(60 * kSecond)); }

private:
  uint64_t state_ = 1;
};

template <class Timers> void restart(benchmark::State &state) {
  const auto count = static_cast<size_t>(state.range(0));
  Timers timers(count);
  Random random;
  for (size_t index = 0; index < count; ++index) {
    timers.start(index, random.timeout());
  }
  for (auto _ : state) {
    const size_t index = random.below(count);
    timers.stop(index);
    timers.start(index, random.timeout());
  }
}

// A million timers spread at random over 100 ms. The wait for them to fall due isn't timed, nor is
// setting up the caller's own array of timer objects.
template <class Timers> void start_and_fire(benchmark::State &state) {
  Timers timers(kMillion);
  Random random;
  while (state.KeepRunningBatch(kMillion)) {
    for (size_t index = 0; index < kMillion; ++index) {
      timers.start(index, static_cast<int64_t>(random.below(kSecond / 10)));
    }
    state.PauseTiming();
    usleep(110'000);
    state.ResumeTiming();
    while (timers.fired < kMillion) {
      timers.run_due();
    }
  }
}

template <class Timers> bool register_workloads(const std::string &name) {
  // NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks): the registry owns them
  benchmark::RegisterBenchmark(("restart_" + name).c_str(), restart<Timers>)
      ->Arg(1000)
      ->Arg(kMillion)
      ->Iterations(2 * kMillion);
  benchmark::RegisterBenchmark(("fire_" + name).c_str(), start_and_fire<Timers>)
      ->Iterations(kMillion);
  return true;
  // NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)
}

} // namespace bench
