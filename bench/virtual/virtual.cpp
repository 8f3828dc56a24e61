#include "support/targets.h"

#include <curfew/curfew.h>
#include <thread>

namespace {

constexpr int kTimers = 100'000;

void due_real_timers(benchmark::State &state) {
  curfew_loop *loop = nullptr;
  curfew_loop_new(&loop);
  while (state.KeepRunningBatch(kTimers)) {
    const curfew_deadline now = curfew_now();
    for (int i = 0; i < kTimers; ++i) {
      curfew_timer_start(
          loop, now, [](void *) {}, nullptr);
    }
    if (curfew_loop_dispatch(loop) != kTimers) {
      state.SkipWithError("a timer didn't fire");
    }
  }
  curfew_loop_free(loop);
}
BENCHMARK(due_real_timers)->MinTime(0.2);

void chain(void *left) {
  if (--*static_cast<int *>(left) > 0) {
    curfew_timer_start(nullptr, curfew_in(CURFEW_SEC(1)), chain, left);
  }
}

void chained_virtual_timers(benchmark::State &state) {
  curfew_clock_freeze(nullptr);
  while (state.KeepRunningBatch(kTimers)) {
    int left = kTimers;
    curfew_timer_start(nullptr, curfew_in(CURFEW_SEC(1)), chain, &left);
    if (curfew_clock_advance(CURFEW_SEC(kTimers)) != 0 || left != 0) {
      state.SkipWithError("a timer didn't fire");
    }
  }
  curfew_clock_thaw();
}
BENCHMARK(chained_virtual_timers)->MinTime(0.2);

void stepped_sleeper(benchmark::State &state) {
  curfew_clock_freeze(nullptr);
  std::thread sleeper([] {
    while (curfew_sleep(CURFEW_SEC(1)) == 0) {
    }
  });
  curfew_clock_await_blocked(1);
  for (auto _ : state) {
    curfew_clock_advance_to_next();
  }
  curfew_clock_thaw();
  sleeper.join();
}
BENCHMARK(stepped_sleeper)->UseRealTime()->MinTime(0.2);

} // namespace

int main(int argc, char **argv) {
  const bench::Figures figures = bench::run(argc, argv);
  bench::at_most(
      "chained virtual timers / due real ones",
      bench::ratio(figures.time("chained_virtual_timers"), figures.time("due_real_timers")), 10);
  bench::at_least("steps of a sleeping thread a second",
                  bench::ratio(1e9, figures.time("stepped_sleeper")), 10'000);
}
