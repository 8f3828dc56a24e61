// What work that finishes in time pays.
#include <benchmark/benchmark.h>
#include <curfew/curfew.h>
#include <unistd.h>
#include <vector>

extern "C" void open_and_close_note();

namespace {

void clock_reading(benchmark::State &state) {
  timespec now{};
  for (auto _ : state) {
    clock_gettime(CLOCK_MONOTONIC, &now);
    benchmark::DoNotOptimize(now);
  }
}
BENCHMARK(clock_reading)->MinTime(0.2);

void enter_leave(benchmark::State &state) {
  for (auto _ : state) {
    benchmark::DoNotOptimize(curfew_leave(curfew_enter(CURFEW_SEC(5), nullptr), nullptr));
  }
}
BENCHMARK(enter_leave)->Threads(1)->Threads(2)->MinTime(0.2);

void enter_leave_named(benchmark::State &state) {
  curfew_scope_opts options{};
  options.size = sizeof options;
  options.name = "inventory lookup";
  for (auto _ : state) {
    benchmark::DoNotOptimize(curfew_leave(curfew_enter(CURFEW_SEC(5), &options), nullptr));
  }
}
BENCHMARK(enter_leave_named)->MinTime(0.1);

void nsync_note(benchmark::State &state) {
  for (auto _ : state) {
    open_and_close_note();
  }
}
BENCHMARK(nsync_note)->MinTime(0.2);

void check(benchmark::State &state) {
  const curfew_token outermost = curfew_enter(CURFEW_SEC(60), nullptr);
  for (int64_t depth = 1; depth < state.range(0); ++depth) {
    curfew_enter(CURFEW_SEC(60), nullptr);
  }
  for (auto _ : state) {
    if (curfew_check() != 0) {
      state.SkipWithError("the scope stopped");
      break;
    }
    benchmark::ClobberMemory();
  }
  curfew_scope_cleanup(&outermost);
}
BENCHMARK(check)->Arg(1)->Arg(100)->MinTime(0.2);

// Only the reads are timed: each batch of bytes is sent beforehand.
void read_ready(benchmark::State &state, ssize_t (*read_from)(int, void *, size_t)) {
  constexpr int kBatch = 4096;
  int ends[2];
  socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
  std::vector<char> bytes(kBatch);
  CURFEW_SCOPE(scope, CURFEW_SEC(60), nullptr);
  while (state.KeepRunningBatch(kBatch)) {
    state.PauseTiming();
    ssize_t unread = write(ends[1], bytes.data(), kBatch);
    state.ResumeTiming();
    for (int i = 0; i < kBatch; ++i) {
      unread -= read_from(ends[0], bytes.data(), 1);
    }
    if (unread != 0) {
      state.SkipWithError("a read failed");
    }
  }
  close(ends[0]);
  close(ends[1]);
}
BENCHMARK_CAPTURE(read_ready, plain, read)->Name("ready_plain_read")->MinTime(0.2);
BENCHMARK_CAPTURE(read_ready, curfew, curfew_read)->Name("ready_curfew_read")->MinTime(0.2);

} // namespace
