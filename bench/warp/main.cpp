// curfew warp beside faketime, and beside no shim at all.
#include "support/targets.h"

#include <cstdio>
#include <cstdlib>

namespace {

constexpr int kJumps = 2000;

// Runs the subject behind `launcher`, and returns the number that it printed, or 0.
double run(benchmark::State &state, const std::string &launcher, const std::string &work) {
  const std::string command = "exec " + launcher + " '" SUBJECT "' " + work;
  FILE *output = popen(command.c_str(), "r");
  char line[64] = "";
  const bool printed = output != nullptr && std::fgets(line, sizeof line, output) != nullptr;
  if (output == nullptr || pclose(output) != 0) {
    state.SkipWithError(("failed: " + command).c_str());
  }
  return printed ? std::strtod(line, nullptr) : 0;
}

void measure(benchmark::State &state, const char *launcher, const std::string &work) {
  for ([[maybe_unused]] auto iteration : state) {
    state.counters["reading_ns"] = run(state, launcher, work);
  }
}

#define MEASURE(name, launcher, work, runs)                                                        \
  BENCHMARK_CAPTURE(measure, name, launcher, work)                                                 \
      ->Name(#name)                                                                                \
      ->Iterations(runs)                                                                           \
      ->Unit(benchmark::kMillisecond)

constexpr char kWarp[] = "'" WARP "' --";

MEASURE(warp_no_sleep, kWarp, "sleep 0", 20);
MEASURE(warp_sleep_hour, kWarp, "sleep 3600", 20);
MEASURE(faketime_x1000_sleep_hour, "faketime -f '+0 x1000'", "sleep 3600", 1);
MEASURE(warp_jumps, kWarp, "jumps " + std::to_string(kJumps), 1);
MEASURE(plain_clock, "", "clock 10000000", 1);
MEASURE(warp_clock, kWarp, "clock 10000000", 1);
MEASURE(faketime_clock, "faketime -f +1d", "clock 2000000", 1);

} // namespace

int main(int argc, char **argv) {
  const bench::Figures figures = bench::run(argc, argv);
  const auto reading = [&](const char *name) { return figures.counter(name, "reading_ns"); };
  const bench::Figure slept = figures.time("warp_sleep_hour");
  const bench::Figure awake = figures.time("warp_no_sleep");

  bench::at_most("warp: sleeping an hour - not sleeping, in ms",
                 slept && awake ? bench::Figure((*slept - *awake) / 1e6) : std::nullopt, 100);
  bench::at_least("warp: jumps a second", bench::ratio(kJumps * 1e9, figures.time("warp_jumps")),
                  1000);
  bench::at_most("warp: clock reading / plain reading",
                 bench::ratio(reading("warp_clock"), reading("plain_clock")), 2);
  if (const auto peer = bench::ratio(reading("faketime_clock"), reading("plain_clock"))) {
    std::printf("faketime: clock reading / plain reading: %.2f\n", *peer);
  }
}
