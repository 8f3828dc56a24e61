#include "support/targets.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>

namespace bench {
namespace {

class Collector : public benchmark::ConsoleReporter {
public:
  explicit Collector(Figures &figures) : ConsoleReporter(OO_None), figures_(figures) {}

  void ReportRuns(const std::vector<Run> &runs) override {
    std::vector<Run> shown;
    for (const Run &run : runs) {
      if (run.run_type == Run::RT_Iteration && run.iterations > 0) {
        collect(run);
      }
      if (run.aggregate_name == "median" || run.repetitions == 1 || run.iterations == 0) {
        shown.push_back(run);
      }
    }
    ConsoleReporter::ReportRuns(shown);
  }

private:
  void collect(const Run &run) {
    std::string name = run.run_name.function_name;
    for (const std::string &part : {run.run_name.args, run.run_name.threads}) {
      name += part.empty() ? "" : "/" + part;
    }
    // Google Benchmark divides by the iterations of all the threads together.
    const double seconds = run.real_accumulated_time / static_cast<double>(run.iterations);
    figures_.add(name, "", seconds * static_cast<double>(run.threads) * 1e9);
    for (const auto &[counter, value] : run.counters) {
      figures_.add(name, counter, value);
    }
  }

  Figures &figures_;
};

void print(const std::string &what, double value, bool met, const char *relation, double bound) {
  std::printf("%-6s %9.3f  %s %-7.4g %s\n", met ? "met" : "MISSED", value, relation, bound,
              what.c_str());
}

} // namespace

Figure Figures::counter(const std::string &name, const std::string &counter) const {
  const auto found = values_.find({name, counter});
  return found == values_.end() ? Figure() : quantile(found->second, 0.5);
}

void Figures::add(const std::string &name, const std::string &counter, double value) {
  values_[{name, counter}].push_back(value);
}

Figure ratio(Figure numerator, Figure denominator) {
  return numerator && denominator ? *numerator / *denominator : Figure();
}

void at_most(const std::string &what, Figure value, double bound) {
  if (value) {
    print(what, *value, *value <= bound, "<=", bound);
  }
}

void at_least(const std::string &what, Figure value, double bound) {
  if (value) {
    print(what, *value, *value >= bound, ">=", bound);
  }
}

double quantile(std::vector<double> samples, double share) {
  const auto rank = static_cast<std::ptrdiff_t>(share * static_cast<double>(samples.size()));
  const auto place = samples.begin() + std::min(rank, std::ssize(samples) - 1);
  std::nth_element(samples.begin(), place, samples.end());
  return *place;
}

Figures run(int argc, char **argv) {
  std::string defaults[] = {"--benchmark_repetitions=5",
                            "--benchmark_enable_random_interleaving=true"};
  std::vector<char *> arguments{argv[0], defaults[1].data()};
  if (std::getenv("BENCHMARK_REPETITIONS") == nullptr) {
    arguments.push_back(defaults[0].data());
  }
  arguments.insert(arguments.end(), argv + 1, argv + argc);
  int count = static_cast<int>(arguments.size());
  benchmark::Initialize(&count, arguments.data());
  if (benchmark::ReportUnrecognizedArguments(count, arguments.data())) {
    std::exit(2);
  }
  Figures figures;
  Collector collector(figures);
  benchmark::RunSpecifiedBenchmarks(&collector);
  return figures;
}

} // namespace bench
