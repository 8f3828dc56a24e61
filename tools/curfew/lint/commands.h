// Which files to read, and with which compiler flags.
#pragma once

#include "options.h"

namespace curfew::lint {

struct Command {
  std::filesystem::path file;
  std::filesystem::path directory;
  std::vector<std::string> arguments; // for clang, the file among them
};

// Throws std::runtime_error if a path or the database can't be read, or there is nothing to check.
std::vector<Command> find_commands(const Options &options);

} // namespace curfew::lint
