// The command line.
#pragma once

#include "findings.h"

namespace curfew::lint {

struct Options {
  std::vector<std::filesystem::path> paths;
  std::optional<std::filesystem::path> database;
  std::optional<std::vector<std::string>> flags; // those after --
  std::set<Check> disabled;
  bool answered = false; // --help or --version was asked for, and has been printed
};

// Throws std::runtime_error for bad usage.
Options parse_options(int argc, char **argv);

} // namespace curfew::lint
