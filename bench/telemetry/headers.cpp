// What reading a deadline header costs, beside one reading of the clock.
#include "support/targets.h"

#include <cstring>
#include <ctime>
#include <curfew/propagation.h>

namespace {

struct Sample {
  const char *name;
  curfew_header kind;
  const char *value;
};

constexpr Sample kSamples[] = {
    {"timex", CURFEW_HEADER_TIMEX, "ms=1500;origin=gateway;depth=2"},
    {"timex_wall", CURFEW_HEADER_TIMEX,
     "wall=2100-03-01T12:00:01.500Z;now=2100-03-01T12:00:00.000Z;origin=gateway;depth=2"},
    {"grpc", CURFEW_HEADER_GRPC, "1499873u"},
    {"envoy", CURFEW_HEADER_ENVOY, "1500"},
    {"connect", CURFEW_HEADER_CONNECT, "1500"}};

void read_clock(benchmark::State &state) {
  for ([[maybe_unused]] auto _ : state) {
    timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    benchmark::DoNotOptimize(now);
  }
}

void parse(benchmark::State &state, Sample sample) {
  const size_t length = std::strlen(sample.value);
  curfew_trail trail{};
  trail.size = sizeof trail;
  curfew_deadline deadline{};
  for ([[maybe_unused]] auto _ : state) {
    if (curfew_header_parse(sample.kind, sample.value, length, &deadline, &trail) != 0) {
      state.SkipWithError(trail.why);
      break;
    }
  }
}

} // namespace

int main(int argc, char **argv) {
  benchmark::RegisterBenchmark("clock_gettime", read_clock);
  for (const Sample &sample : kSamples) {
    benchmark::RegisterBenchmark(sample.name, parse, sample);
  }
  const bench::Figures figures = bench::run(argc, argv);
  for (const Sample &sample : kSamples) {
    bench::at_most(std::string("parse a header (") + sample.name + ") / clock_gettime",
                   bench::ratio(figures.time(sample.name), figures.time("clock_gettime")), 3);
  }
}
