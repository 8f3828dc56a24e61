// The headers that are a bare count of time: gRPC's, Envoy's and Connect's.
#pragma once

#include "propagation/reading.h"
#include "propagation/value_text.h"

namespace curfew::propagation {

// Each sets the reading's deadline and returns null, or returns the problem.
const char *read_grpc(std::string_view value, Reading &reading);
const char *read_envoy(std::string_view value, Reading &reading);
const char *read_connect(std::string_view value, Reading &reading);

// Each writes nothing for kForever.
void write_grpc(Duration left, ValueText &out);
void write_envoy(Duration left, ValueText &out);
void write_connect(Duration left, ValueText &out);

} // namespace curfew::propagation
