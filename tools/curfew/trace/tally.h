// The kernel's counts at one moment.
#pragma once

#include "bpf/shared.h"

#include <numeric>
#include <string>
#include <vector>

namespace curfew::trace {

struct Row {
  std::string kind;
  std::string name;
  std::string strategy;
  curfew_counts counts{};
  uint64_t overdue = 0;

  // How many had a limit, and so are in the histogram.
  uint64_t limited() const {
    return std::accumulate(std::begin(counts.budget_used), std::end(counts.budget_used),
                           uint64_t{});
  }
};

struct Tally {
  std::vector<Row> rows;
  curfew_losses losses{};
};

} // namespace curfew::trace
