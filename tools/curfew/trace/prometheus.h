// The counts in Prometheus's text format.
#pragma once

#include "tally.h"

namespace curfew::trace {

// Throws Failure unless the file could be written. It changes nothing.
void check_prometheus(const std::string &path);

// Replaces the file in one step, so that a collector never reads half of it. Throws Failure.
void write_prometheus(const std::string &path, const Tally &tally);

} // namespace curfew::trace
