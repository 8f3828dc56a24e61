// The launcher's command line.
#pragma once

#include "preload/rules/settings.h"

namespace curfew::inject {

struct Options {
  enum class Action { kRun, kCheck, kHelp, kVersion };

  Action action = Action::kRun;
  bool strict = false;
  bool shim_only = false;
  pid_t pid = 0;            // of a running process, in place of a command
  char **command = nullptr; // ends with null
};

extern const char *const kHelp;

// On false, it has said what is wrong.
bool parse_options(int argc, char **argv, Options &options, rules::Settings &settings);

} // namespace curfew::inject
