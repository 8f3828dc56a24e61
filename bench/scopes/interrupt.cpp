// What an interrupting scope costs, and how soon it ends a plain call.
#include "support/samples.h"

#include <curfew/curfew.h>
#include <unistd.h>

namespace {

curfew_scope_opts with_flags(uint64_t flags) {
  curfew_scope_opts options{};
  options.size = sizeof options;
  options.flags = flags;
  return options;
}

void enter_leave_interrupting(benchmark::State &state) {
  const curfew_scope_opts options = with_flags(CURFEW_SCOPE_INTERRUPT);
  for (auto _ : state) {
    benchmark::DoNotOptimize(curfew_leave(curfew_enter(CURFEW_SEC(5), &options), nullptr));
  }
}
BENCHMARK(enter_leave_interrupting)->MinTime(0.2);

void call_inside(benchmark::State &state) {
  const curfew_scope_opts options = with_flags(static_cast<uint64_t>(state.range(0)));
  int ends[2];
  benchmark::DoNotOptimize(pipe(ends));
  CURFEW_SCOPE(scope, CURFEW_SEC(60), &options);
  char byte = 0;
  for (auto _ : state) {
    benchmark::DoNotOptimize(write(ends[1], &byte, 1) + read(ends[0], &byte, 1));
  }
  close(ends[0]);
  close(ends[1]);
}
BENCHMARK(call_inside)->Arg(0)->Arg(CURFEW_SCOPE_INTERRUPT)->MinTime(0.2);

void late_plain_read(benchmark::State &state) {
  const curfew_scope_opts options = with_flags(CURFEW_SCOPE_INTERRUPT);
  int ends[2];
  benchmark::DoNotOptimize(pipe(ends));
  bench::sample_delays(state, [&] {
    const curfew_deadline deadline = curfew_in(CURFEW_MS(state.range(0)));
    CURFEW_SCOPE(scope, curfew_remaining(deadline), &options);
    char byte = 0;
    benchmark::DoNotOptimize(read(ends[0], &byte, 1));
    return bench::clock_ns() - deadline.ns;
  });
  close(ends[0]);
  close(ends[1]);
}
BENCHMARK(late_plain_read)->Arg(1)->Iterations(300);
BENCHMARK(late_plain_read)->Arg(50)->Iterations(15);

} // namespace
