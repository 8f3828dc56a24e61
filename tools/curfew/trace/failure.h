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

// Someone else's text with its controls escaped, cut so that it fits a Line even if every byte is.
inline std::string escaped(std::string_view text) {
  telemetry::Line line;
  line.quote(text.substr(0, telemetry::Line::kCapacity / 8));
  return std::string(line.view().substr(1, line.view().size() - 2));
}

// The same, as a name in a message.
inline std::string shown(std::string_view text) { return '\'' + escaped(text) + '\''; }

} // namespace curfew::trace
