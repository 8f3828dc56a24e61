// Lock, add one to a counter, unlock; each side under a deadline that was set beforehand.
#include "support/targets.h"

#include <curfew/curfew.h>
#include <pthread.h>
#include <thread>

namespace {

struct alignas(64) Shared {
  pthread_mutex_t glibcs = PTHREAD_MUTEX_INITIALIZER;
  alignas(64) curfew_mutex *ours = nullptr;
  alignas(64) int64_t counter = 0;
} shared;

void glibc_mutex(benchmark::State &state) {
  const timespec deadline = curfew_deadline_timespec(curfew_in(CURFEW_SEC(60)));
  for (auto _ : state) {
    pthread_mutex_clocklock(&shared.glibcs, CLOCK_MONOTONIC, &deadline);
    ++shared.counter;
    pthread_mutex_unlock(&shared.glibcs);
  }
}
BENCHMARK(glibc_mutex)->Threads(1)->Threads(2)->Threads(8)->UseRealTime()->MinTime(0.2);

void curfews_mutex(benchmark::State &state) {
  CURFEW_SCOPE(scope, CURFEW_SEC(60), nullptr);
  for (auto _ : state) {
    curfew_mutex_lock(shared.ours);
    ++shared.counter;
    curfew_mutex_unlock(shared.ours);
  }
}
BENCHMARK(curfews_mutex)->Threads(1)->Threads(2)->Threads(8)->UseRealTime()->MinTime(0.2);

} // namespace

int main(int argc, char **argv) {
  std::thread([] {}).join(); // glibc skips its atomic steps until there has been a second thread
  curfew_mutex_new(&shared.ours);
  const bench::Figures figures = bench::run(argc, argv);
  for (const std::string threads : {"1", "2", "8"}) {
    bench::at_most("mutex / pthread_mutex_clocklock, threads: " + threads,
                   bench::ratio(figures.time("curfews_mutex/threads:" + threads),
                                figures.time("glibc_mutex/threads:" + threads)),
                   1.1);
  }
}
