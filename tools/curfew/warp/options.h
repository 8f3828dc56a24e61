// The command line.
#pragma once

#include "given_time.h"
#include "preload/warp/region.h"

#include <optional>

namespace curfew::warp {

struct Options {
  enum class Action { kRun, kAdvance, kSet, kHelp, kVersion };

  Action action = Action::kRun;
  const char *control = nullptr;
  std::optional<GivenTime> time; // for --start, or for `set`

  char **command = nullptr;
  Duration settle = 0;
  Duration max = kNever;
  bool manual = false;
  bool no_jump = false;
  bool strict = false;
  bool verbose = false;

  Duration amount = Request::kToNextDeadline;
  Duration patience = 5 * kSecond;
};

extern const char *const kHelp;

// Says what is wrong, and returns false, if the command line is bad.
bool parse_options(int argc, char **argv, Options &options);

} // namespace curfew::warp
