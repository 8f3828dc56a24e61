// How soon control comes back.
#include "support/samples.h"

#include <atomic>
#include <curfew/curfew.h>
#include <semaphore.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <thread>
#include <unistd.h>

namespace {

using bench::clock_ns;

// A socket on which nothing ever arrives.
int silent_socket() {
  static const int fd = [] {
    int ends[2];
    socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
    return ends[0];
  }();
  return fd;
}

// The loop reads the clock at each turn, and counts the turns that began after the deadline. Time
// spent preempted isn't burnt, so each counts as one turn of the usual length.
int64_t burn_once() {
  const curfew_deadline deadline = curfew_in(CURFEW_MS(1));
  const curfew_token scope = curfew_enter_at(deadline, nullptr);
  const int64_t began = clock_ns(CLOCK_THREAD_CPUTIME_ID);
  int64_t turns = 0;
  int64_t late_turns = 0;
  while (curfew_check() == 0) {
    ++turns;
    late_turns += clock_ns() >= deadline.ns ? 1 : 0;
  }
  const int64_t used = clock_ns(CLOCK_THREAD_CPUTIME_ID) - began;
  curfew_leave(scope, nullptr);
  return turns == 0 ? 0 : used * late_turns / turns;
}

void burn(benchmark::State &state) {
  std::vector<std::jthread> spinners;
  spinners.reserve(8);
  for (int i = 0; i < 8; ++i) {
    spinners.emplace_back([](const std::stop_token &stop) {
      while (!stop.stop_requested()) {
      }
    });
  }
  bench::sample_delays(state, burn_once);
}
BENCHMARK(burn)->Iterations(200);

void late_timerfd(benchmark::State &state) {
  const int fd = timerfd_create(CLOCK_MONOTONIC, 0);
  bench::sample_delays(state, [&] {
    const curfew_deadline deadline = curfew_in(CURFEW_MS(state.range(0)));
    const itimerspec setting{{}, curfew_deadline_timespec(deadline)};
    timerfd_settime(fd, TFD_TIMER_ABSTIME, &setting, nullptr);
    uint64_t ticks = 0;
    benchmark::DoNotOptimize(read(fd, &ticks, sizeof ticks));
    return clock_ns() - deadline.ns;
  });
  close(fd);
}

void late_read(benchmark::State &state) {
  bench::sample_delays(state, [&] {
    const curfew_deadline deadline = curfew_in(CURFEW_MS(state.range(0)));
    const curfew_token scope = curfew_enter_at(deadline, nullptr);
    char byte = 0;
    curfew_read(silent_socket(), &byte, 1);
    const int64_t late = clock_ns() - deadline.ns;
    curfew_leave(scope, nullptr);
    return late;
  });
}
BENCHMARK(late_timerfd)->Arg(1)->Iterations(300);
BENCHMARK(late_timerfd)->Arg(50)->Iterations(15);
BENCHMARK(late_read)->Arg(1)->Iterations(300);
BENCHMARK(late_timerfd)->Arg(2000)->Iterations(1)->Repetitions(11);
BENCHMARK(late_read)->Arg(2000)->Iterations(1)->Repetitions(11);

// Where the scheduler happens to put two threads decides a wake-up's time more than anything else.
class Pinned {
public:
  // To the `rank`th processor that the process may use, or to its last.
  explicit Pinned(int rank) {
    cpu_set_t one{};
    for (int cpu = 0; cpu < CPU_SETSIZE && rank >= 0; ++cpu) {
      if (CPU_ISSET(cpu, &kAllowed)) {
        CPU_ZERO(&one);
        CPU_SET(cpu, &one);
        --rank;
      }
    }
    sched_setaffinity(0, sizeof one, &one);
  }
  ~Pinned() { sched_setaffinity(0, sizeof kAllowed, &kAllowed); }

private:
  static inline const cpu_set_t kAllowed = [] {
    cpu_set_t allowed{};
    sched_getaffinity(0, sizeof allowed, &allowed);
    return allowed;
  }();
};

// From just before `wake` on this thread to just after `block` on another, which has had time to
// fall asleep. The argument is 0 for both on one processor, and 1 for one each.
template <class Block, class Wake>
void time_wakes(benchmark::State &state, Block block, Wake wake) {
  std::atomic<curfew_token> scope = 0;
  std::atomic<int64_t> woke_at = 0;
  sem_t ready;
  sem_init(&ready, 0, 0);
  const Pinned here(0);
  std::thread sleeper([&] {
    const Pinned there(static_cast<int>(state.range(0)));
    for (benchmark::IterationCount i = 0; i < state.max_iterations; ++i) {
      scope = curfew_enter(CURFEW_SEC(60), nullptr);
      sem_post(&ready);
      block();
      woke_at = clock_ns();
      curfew_leave(scope, nullptr);
    }
    sem_post(&ready);
  });
  sem_wait(&ready);
  bench::sample_delays(state, [&] {
    usleep(300);
    const curfew_token target = scope;
    const int64_t began = clock_ns();
    wake(target);
    sem_wait(&ready);
    return woke_at - began;
  });
  sleeper.join();
}

void cancel(curfew_token scope) { curfew_cancel(scope, CURFEW_REASON_EXPLICIT); }

void wake_eventfd(benchmark::State &state) {
  const int fd = eventfd(0, 0);
  eventfd_t count = 0;
  time_wakes(
      state, [&] { eventfd_read(fd, &count); }, [&](curfew_token) { eventfd_write(fd, 1); });
  close(fd);
}
BENCHMARK(wake_eventfd)->Arg(0)->Arg(1)->Iterations(400);

void wake_read(benchmark::State &state) {
  char byte = 0;
  time_wakes(
      state, [&] { curfew_read(silent_socket(), &byte, 1); }, cancel);
}
BENCHMARK(wake_read)->Arg(0)->Arg(1)->Iterations(400);

void wake_sleep(benchmark::State &state) {
  time_wakes(
      state, [] { curfew_sleep(CURFEW_FOREVER); }, cancel);
}
BENCHMARK(wake_sleep)->Arg(0)->Arg(1)->Iterations(400);

} // namespace
