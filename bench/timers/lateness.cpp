// Lateness at 1,000 timers a second: from the deadline to the first line of the callback.
#include "support/samples.h"

#include <curfew/curfew.h>
#include <latch>
#include <sys/timerfd.h>
#include <unistd.h>

namespace {

constexpr int kTimers = 500;

int64_t deadline_of(int64_t start, int index) { return start + CURFEW_MS(index + 5); }

void timer_lateness(benchmark::State &state) {
  struct Shot {
    int64_t late;
    std::latch *all_fired;
  };
  std::latch all_fired(kTimers);
  std::vector<Shot> shots(kTimers);
  const int64_t start = bench::clock_ns();
  for (int index = 0; index < kTimers; ++index) {
    shots[index] = {-deadline_of(start, index), &all_fired};
    const auto note = [](void *shot) {
      static_cast<Shot *>(shot)->late += bench::clock_ns();
      static_cast<Shot *>(shot)->all_fired->count_down();
    };
    curfew_timer_start(nullptr, {deadline_of(start, index)}, note, &shots[index]);
  }
  all_fired.wait();
  bench::sample_delays(state, [next = shots.begin()]() mutable { return next++->late; });
}
BENCHMARK(timer_lateness)->Iterations(kTimers);

void timerfd_lateness(benchmark::State &state) {
  const int fd = timerfd_create(CLOCK_MONOTONIC, 0);
  const int64_t start = bench::clock_ns();
  bench::sample_delays(state, [&, index = 0]() mutable {
    const int64_t deadline = deadline_of(start, index++);
    const itimerspec setting{{}, curfew_deadline_timespec({deadline})};
    timerfd_settime(fd, TFD_TIMER_ABSTIME, &setting, nullptr);
    uint64_t ticks = 0;
    benchmark::DoNotOptimize(read(fd, &ticks, sizeof ticks));
    return bench::clock_ns() - deadline;
  });
  close(fd);
}
BENCHMARK(timerfd_lateness)->Iterations(kTimers);

} // namespace
