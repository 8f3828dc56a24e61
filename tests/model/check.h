#pragma once

#include "scheduler.h"
#include "world.h"

namespace model {

// A race, how many kinds of ending it must reach, and a fault that it must notice.
struct Check {
  const char *name;
  Scenario scenario;
  int endings;
  Fault fault;
  bool slow = false; // it runs only under TEST_ROUNDS
};

std::vector<Check> graph_checks();

} // namespace model
