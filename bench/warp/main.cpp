// curfew warp beside faketime, and beside no shim at all.
#include "support/targets.h"

#include <cstdio>
#include <cstdlib>

namespace {

// Runs the work behind `launcher`, and returns the number that it printed, or 0.
double run(benchmark::State &state, const std::string &launcher, const std::string &work) {
  const std::string command = "exec " + launcher + " " + work;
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
    state.counters["printed"] = run(state, launcher, work);
  }
}

#define MEASURE(name, launcher, work, runs)                                                        \
  BENCHMARK_CAPTURE(measure, name, launcher, work)                                                 \
      ->Name(#name)                                                                                \
      ->Iterations(runs)                                                                           \
      ->Unit(benchmark::kMillisecond)

constexpr char kWarp[] = "'" WARP "' --";
#define SUBJECT_DOING(work) "'" SUBJECT "' " work

MEASURE(warp_no_sleep, kWarp, SUBJECT_DOING("sleep 0"), 20);
MEASURE(warp_sleep_hour, kWarp, SUBJECT_DOING("sleep 3600"), 20);
MEASURE(faketime_x1000_sleep_hour, "faketime -f '+0 x1000'", SUBJECT_DOING("sleep 3600"), 1);
MEASURE(warp_jumps, kWarp, SUBJECT_DOING("jumps 10000"), 1);
MEASURE(warp_jumps_sleepers, kWarp, SUBJECT_DOING("jumps 4000 sleepers 1000"), 1);
MEASURE(warp_jumps_waiters, kWarp, SUBJECT_DOING("jumps 4000 waiters 1000"), 1);
MEASURE(warp_jumps_readers, kWarp, SUBJECT_DOING("jumps 100 readers 1000"), 1);
MEASURE(warp_jumps_connections, kWarp, SUBJECT_DOING("jumps 10000 connections 400"), 1);
MEASURE(warp_redis_hour, kWarp, "'" REDIS_SCRIPT "'", 1);
MEASURE(plain_clock, "", SUBJECT_DOING("clock 10000000"), 1);
MEASURE(warp_clock, kWarp, SUBJECT_DOING("clock 10000000"), 1);
MEASURE(faketime_clock, "faketime -f +1d", SUBJECT_DOING("clock 2000000"), 1);

} // namespace

int main(int argc, char **argv) {
  const bench::Figures figures = bench::run(argc, argv);
  const auto reading = [&](const char *name) { return figures.counter(name, "printed"); };
  const bench::Figure slept = figures.time("warp_sleep_hour");
  const bench::Figure awake = figures.time("warp_no_sleep");

  bench::at_most("warp: sleeping an hour - not sleeping, in ms",
                 slept && awake ? bench::Figure((*slept - *awake) / 1e6) : std::nullopt, 100);
  const auto share = [&](const char *name) {
    return bench::ratio(reading(name), reading("warp_jumps"));
  };
  bench::at_least("warp: jumps a second", reading("warp_jumps"), 1000);
  bench::at_least("warp: jumps beside 1,000 sleeping threads / alone", share("warp_jumps_sleepers"),
                  0.1);
  bench::at_least("warp: jumps beside 1,000 threads on conditions / alone",
                  share("warp_jumps_waiters"), 0.1);
  bench::at_least("warp: jumps beside 400 TCP connections / alone", share("warp_jumps_connections"),
                  0.5);
  bench::at_most("warp: a Redis key's hour over TCP, in s",
                 bench::ratio(figures.time("warp_redis_hour"), 1e9), 30);
  bench::at_most("warp: clock reading / plain reading",
                 bench::ratio(reading("warp_clock"), reading("plain_clock")), 2);
  if (const auto readers = share("warp_jumps_readers")) {
    std::printf("warp: jumps beside 1,000 threads that read / alone: %.3f\n", *readers);
  }
  if (const auto peer = bench::ratio(reading("faketime_clock"), reading("plain_clock"))) {
    std::printf("faketime: clock reading / plain reading: %.2f\n", *peer);
  }
}
