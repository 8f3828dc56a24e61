// The command line.
#pragma once

#include "preload/warp/region.h"

#include <optional>

namespace curfew::warp {

struct Options {
  enum class Action { kRun, kAdvance, kHelp, kVersion };

  Action action = Action::kRun;
  const char *control = nullptr;

  char **command = nullptr;
  std::optional<timespec> start;
  Duration settle = 0;
  bool manual = false;

  Duration amount = Request::kToNextDeadline;
  Duration patience = 5 * kSecond;
};

extern const char *const kHelp;

// Says what is wrong, and returns false, if the command line is bad.
bool parse_options(int argc, char **argv, Options &options);

} // namespace curfew::warp
