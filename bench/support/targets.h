// Runs Google Benchmark, then sets each ratio beside its target.
#pragma once

#include <benchmark/benchmark.h>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace bench {

// A measured value; empty if its benchmark was filtered out or failed.
using Figure = std::optional<double>;

// The median over the repetitions of each benchmark, by the name that it was registered under,
// with its arguments and thread count: "check/100", "enter_leave/threads:2".
class Figures {
public:
  // Nanoseconds for one iteration on one thread.
  Figure time(const std::string &name) const { return counter(name, ""); }
  Figure counter(const std::string &name, const std::string &counter) const;

  void add(const std::string &name, const std::string &counter, double value);

private:
  std::map<std::pair<std::string, std::string>, std::vector<double>> values_;
};

Figure ratio(Figure numerator, Figure denominator);

// Each prints one line, which tools/bench collects: "met" or "MISSED", the value, the bound, what.
void at_most(const std::string &what, Figure value, double bound);
void at_least(const std::string &what, Figure value, double bound);

// The value below which `share` of the samples lie.
double quantile(std::vector<double> samples, double share);

// Runs the registered benchmarks five times each, interleaved at random so that drift in the
// machine's speed hits both sides of a ratio. Google Benchmark's own flags and variables
// override that.
Figures run(int argc, char **argv);

} // namespace bench
