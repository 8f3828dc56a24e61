// What a named scope costs, from enter to leave, with each kind of watcher.
#include "support/targets.h"

#include <chrono>
#include <csignal>
#include <cstdio>
#include <curfew/curfew.h>
#include <curfew/telemetry.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

namespace {

// Fewer than a queue holds, so that no event takes the cheap way out by being dropped.
constexpr int kBurst = 500;
constexpr int kBursts = 200;

void run_burst() {
  curfew_scope_opts options{};
  options.size = sizeof options;
  options.name = "load user";
  for (int i = 0; i < kBurst; ++i) {
    curfew_leave(curfew_enter(CURFEW_SEC(5), &options), nullptr);
  }
}

// "caller_ns" is what the scope's own thread pays. "in_all_ns" is the processor time of the whole
// process, which has the sink's thread in it too.
void measure(benchmark::State &state) {
  std::chrono::duration<double, std::nano> callers{};
  const std::clock_t before = std::clock();
  for ([[maybe_unused]] auto _ : state) {
    const auto start = std::chrono::steady_clock::now();
    run_burst();
    callers += std::chrono::steady_clock::now() - start;
    curfew_sink_flush(0, CURFEW_FOREVER);
  }
  const auto scopes = static_cast<double>(state.iterations() * kBurst);
  state.counters["caller_ns"] = callers.count() / scopes;
  state.counters["in_all_ns"] =
      static_cast<double>(std::clock() - before) * 1e9 / CLOCKS_PER_SEC / scopes;
}

void measure_with(benchmark::State &state, curfew_sink sink) {
  measure(state);
  curfew_sink_counts counts{};
  counts.size = sizeof counts;
  if (curfew_sink_count(sink, &counts) != 0 || counts.lost != 0) {
    state.SkipWithError("the sink didn't take every event");
  }
  curfew_sink_remove(sink, CURFEW_FOREVER);
}

void called_back(benchmark::State &state, uint64_t flags) {
  curfew_sink_opts options{};
  options.size = sizeof options;
  options.flags = flags;
  measure_with(state, curfew_sink_callbacks(
                          nullptr, [](void *, const curfew_event *) {}, nullptr, &options));
}

void logged(benchmark::State &state, int format, uint64_t flags) {
  curfew_sink_opts options{};
  options.size = sizeof options;
  options.flags = flags;
  FILE *file = std::tmpfile();
  if (file == nullptr) {
    state.SkipWithError("no temporary file");
    return;
  }
  measure_with(state, curfew_sink_log_fd(fileno(file), format, &options));
  std::fclose(file);
}

void traced(benchmark::State &state) {
  const char *path = std::getenv("CURFEW_TRACER");
  const std::string pid = std::to_string(getpid());
  const char *arguments[] = {path, "-p", pid.c_str(), "-o", "/dev/null", nullptr};
  pid_t tracer = 0;
  if (path == nullptr ||
      posix_spawn(&tracer, path, nullptr, nullptr, const_cast<char **>(arguments), environ) != 0) {
    state.SkipWithError("curfew trace isn't built");
    return;
  }
  while (curfew_telemetry_active() == 0) {
    if (waitpid(tracer, nullptr, WNOHANG) != 0) {
      state.SkipWithError("curfew trace couldn't attach");
      return;
    }
    usleep(1000);
  }
  usleep(100'000); // it is still looking through the other libraries
  measure(state);
  kill(tracer, SIGTERM);
  waitpid(tracer, nullptr, 0);
}

BENCHMARK(measure)->Name("unwatched")->Iterations(kBursts);
#define WATCHED(function, name, ...)                                                               \
  BENCHMARK_CAPTURE(function, name, __VA_ARGS__)->Name(#name)->Iterations(kBursts)
WATCHED(logged, log_of_problems, CURFEW_FORMAT_LOGFMT, CURFEW_SINK_PROBLEMS);
WATCHED(called_back, inline_callback, CURFEW_SINK_INLINE);
WATCHED(called_back, queued_callback, 0);
WATCHED(logged, logfmt, CURFEW_FORMAT_LOGFMT, 0);
WATCHED(logged, json, CURFEW_FORMAT_JSON, 0);
WATCHED(logged, otlp, CURFEW_FORMAT_OTLP, 0);
BENCHMARK(traced)->Iterations(kBursts);

} // namespace

int main(int argc, char **argv) {
  const bench::Figures figures = bench::run(argc, argv);

  std::printf("\n%-16s %10s %10s\n", "ns for a scope", "caller", "in all");
  for (const char *name : {"unwatched", "log_of_problems", "inline_callback", "queued_callback",
                           "logfmt", "json", "otlp", "traced"}) {
    const bench::Figure caller = figures.counter(name, "caller_ns");
    const bench::Figure in_all = figures.counter(name, "in_all_ns");
    if (caller && in_all) {
      std::printf("%-16s %10.0f %10.0f\n", name, *caller, *in_all);
    }
  }
}
