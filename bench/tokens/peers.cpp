// The same work with what a user would pick instead. A parent has a far deadline where it can.
#include "tokens/nsync_notes.h"

#include <benchmark/benchmark.h>
#include <cstdio>
#include <cstdlib>
#include <stop_token>
#include <string>

namespace {

void stop_source_check(benchmark::State &state) {
  const std::stop_source source;
  const std::stop_token token = source.get_token();
  for (auto _ : state) {
    benchmark::DoNotOptimize(token.stop_requested());
  }
}
BENCHMARK(stop_source_check)->Name("check/stop_source")->MinTime(0.1);

void stop_source_cancel(benchmark::State &state) {
  for (auto _ : state) {
    std::stop_source source;
    benchmark::DoNotOptimize(source.request_stop());
  }
}
BENCHMARK(stop_source_cancel)->Name("cancel/stop_source")->MinTime(0.1);

void stop_source_child(benchmark::State &state) {
  const std::stop_source parent;
  for (auto _ : state) {
    std::stop_source child;
    const std::stop_callback link(parent.get_token(), [&] { child.request_stop(); });
    benchmark::DoNotOptimize(child);
  }
}
BENCHMARK(stop_source_child)->Name("child/stop_source")->MinTime(0.1);

template <class Turn> void with_note(benchmark::State &state, Turn turn) {
  void *parent = new_far_note();
  for (auto _ : state) {
    turn(parent);
  }
  free_note(parent);
}
BENCHMARK_CAPTURE(with_note, check, check_note)->Name("check/nsync")->MinTime(0.1);
BENCHMARK_CAPTURE(with_note, cancel, [](void *) { make_notify_and_free_note(); })
    ->Name("cancel/nsync")
    ->MinTime(0.1);
BENCHMARK_CAPTURE(with_note, child, make_and_free_child_note)->Name("child/nsync")->MinTime(0.1);

// The program that the variable names times itself.
void in_program(benchmark::State &state, const char *variable, const char *work) {
  const std::string command = std::string("\"$") + variable + "\" " + work;
  for (auto _ : state) {
    char line[64] = "";
    // NOLINTNEXTLINE(cert-env33-c): the words are this file's own
    FILE *output = std::getenv(variable) != nullptr ? popen(command.c_str(), "r") : nullptr;
    const bool printed = output != nullptr && std::fgets(line, sizeof line, output) != nullptr;
    if (output == nullptr || pclose(output) != 0 || !printed) {
      state.SkipWithError("the peer didn't run: use tools/bench tokens");
      break;
    }
    state.SetIterationTime(std::strtod(line, nullptr) * 1e-9);
  }
}

const bool registered = [] {
  for (const char *work : {"check", "cancel", "child"}) {
    for (const auto &[peer, variable] :
         {std::pair{"/tokio", "TOKIO_TOKENS"}, {"/go", "GO_TOKENS"}}) {
      // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the registry owns them
      benchmark::RegisterBenchmark((std::string(work) + peer).c_str(), in_program, variable, work)
          ->Iterations(1)
          ->UseManualTime();
    }
  }
  return true;
}();

} // namespace
