// What the tracer says on standard error, and how it gives up.
#pragma once

#include "telemetry/line.h"

#include <cerrno>
#include <cstdio>
#include <stdexcept>
#include <string>

namespace curfew::trace {

// As for env and timeout, so that the statuses below these stay the command's own.
enum : int { kExitFailure = 125, kExitCannotRun = 126, kExitNotFound = 127 };

// One line, for main to print.
struct Failure : std::runtime_error {
  using std::runtime_error::runtime_error;
  Failure(const std::string &what, int error) : runtime_error(what + ": " + std::strerror(error)) {}
};

inline void say(const std::string &line) {
  std::fprintf(stderr, "curfew trace: %s\n", line.c_str());
}

// Someone else's text, made safe for a terminal: quoted unless it is one plain word.
inline std::string shown(std::string_view text) {
  telemetry::Line line;
  line.word(text);
  return std::string(line.view());
}

} // namespace curfew::trace
