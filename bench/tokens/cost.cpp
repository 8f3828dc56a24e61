// What shared work pays. The process runs without io_uring, as in a container.
#include "support/samples.h"
#include "tokens/tokens.h"

#include <atomic>
#include <thread>

namespace {

using namespace bench;

void reading(benchmark::State &state, clockid_t clock) {
  timespec now{};
  for (auto _ : state) {
    clock_gettime(clock, &now);
    benchmark::DoNotOptimize(now);
  }
}
BENCHMARK_CAPTURE(reading, exact, CLOCK_MONOTONIC)->MinTime(0.1);
BENCHMARK_CAPTURE(reading, coarse, CLOCK_MONOTONIC_COARSE)->MinTime(0.1);

// The least that a token's life can cost if its report is to give the time of its start and stop.
void two_readings_and_two_verdicts(benchmark::State &state) {
  std::atomic<int64_t> word = 0;
  for (auto _ : state) {
    for (int step = 0; step < 2; ++step) {
      int64_t seen = word.load();
      benchmark::DoNotOptimize(word.compare_exchange_strong(seen, clock_ns()));
    }
  }
}
BENCHMARK(two_readings_and_two_verdicts)->Name("cancel/floor")->MinTime(0.1);

void check_scope(benchmark::State &state) {
  CURFEW_SCOPE(scope, kFar, nullptr);
  for (auto _ : state) {
    benchmark::DoNotOptimize(curfew_check());
  }
}
BENCHMARK(check_scope)->MinTime(0.1);

void check_token(benchmark::State &state) {
  const curfew_token token = curfew_token_new(kFar, nullptr);
  for (auto _ : state) {
    benchmark::DoNotOptimize(curfew_token_check(token));
  }
  curfew_token_release(token, nullptr);
}
BENCHMARK(check_token)->Name("check/curfew")->MinTime(0.1);

void make_cancel_release(benchmark::State &state) {
  for (auto _ : state) {
    const curfew_token token = curfew_token_new(CURFEW_FOREVER, nullptr);
    cancel(token);
    benchmark::DoNotOptimize(curfew_token_release(token, nullptr));
  }
}
BENCHMARK(make_cancel_release)->Name("cancel/curfew")->MinTime(0.1);

void make_release_child(benchmark::State &state) {
  const curfew_token parent = curfew_token_new(kFar, nullptr);
  for (auto _ : state) {
    benchmark::DoNotOptimize(curfew_token_release(child_of(parent), nullptr));
  }
  curfew_token_release(parent, nullptr);
}
BENCHMARK(make_release_child)->Name("child/curfew")->MinTime(0.1);

void scope_under(benchmark::State &state, bool one_parent) {
  static const curfew_token shutdown = curfew_token_new(CURFEW_FOREVER, nullptr);
  const curfew_token own = curfew_token_new(CURFEW_FOREVER, nullptr);
  for (auto _ : state) {
    benchmark::DoNotOptimize(curfew_leave(enter_under(one_parent ? shutdown : own), nullptr));
  }
  curfew_token_release(own, nullptr);
}
BENCHMARK_CAPTURE(scope_under, own_parent, false)->Threads(1)->Threads(2)->MinTime(0.1);
BENCHMARK_CAPTURE(scope_under, one_parent, true)->Threads(2)->MinTime(0.1);

// Long enough for the checks to go from the coarse clock to the exact one. Each turn that began
// after the deadline counts as one of the usual length.
void burn(benchmark::State &state) {
  sample_delays(state, [] {
    const curfew_deadline deadline = curfew_in(CURFEW_MS(70));
    const curfew_token scope = curfew_enter_at(deadline, nullptr);
    const int64_t began = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    int64_t turns = 1;
    int64_t late_turns = 0;
    for (; curfew_check() == 0; ++turns) {
      late_turns += clock_ns() >= deadline.ns ? 1 : 0;
    }
    const int64_t used = clock_ns(CLOCK_THREAD_CPUTIME_ID) - began;
    curfew_leave(scope, nullptr);
    return used * late_turns / turns;
  });
}
BENCHMARK(burn)->Iterations(10);

int64_t lateness_of_a_scope() {
  const curfew_token parent = curfew_token_new(CURFEW_FOREVER, nullptr);
  const int64_t deadline = clock_ns() + CURFEW_MS(1);
  const curfew_token scope = enter_under(parent, CURFEW_MS(1));
  curfew_sleep(CURFEW_FOREVER);
  curfew_leave(scope, nullptr);
  curfew_token_release(parent, nullptr);
  return clock_ns() - deadline;
}

void late_alone(benchmark::State &state) { sample_delays(state, lateness_of_a_scope); }
BENCHMARK(late_alone)->Iterations(100);

// Each child has a second parent, so that the cancel has to visit them all. The scopes that count
// are those that began during it.
void late_beside_cancel(benchmark::State &state) {
  for (auto _ : state) {
    const curfew_token parents[] = {curfew_token_new(kFar, nullptr),
                                    curfew_token_new(kFar, nullptr)};
    std::vector<curfew_token> children(1'000'000);
    std::ranges::generate(children, [&] { return child_of(parents); });
    std::atomic<int64_t> cancel_took = 0;
    std::thread canceller([&] {
      const int64_t began = clock_ns();
      cancel(parents[0]);
      cancel_took = clock_ns() - began;
    });
    std::vector<double> delays;
    do {
      delays.push_back(static_cast<double>(lateness_of_a_scope()) / 1000);
    } while (cancel_took == 0);
    canceller.join();
    state.counters["median_us"] = quantile(delays, 0.5);
    state.counters["worst_us"] = quantile(delays, 1);
    state.counters["cancel_us"] = static_cast<double>(cancel_took) / 1000;
    release_all(children);
    release_all(parents);
  }
}
BENCHMARK(late_beside_cancel)->Iterations(1);

} // namespace
