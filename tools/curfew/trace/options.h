// The command line.
#pragma once

#include "time/deadline.h"

#include <string>
#include <vector>

namespace curfew::trace {

inline constexpr const char *kUsualPinFolder = "/sys/fs/bpf/curfew";

struct Options {
  enum class Action { kTrace, kPin, kUnpin, kHelp, kVersion };

  Action action = Action::kTrace;
  int pid = 0;
  char **command = nullptr;
  std::vector<std::string> libraries;
  bool follow = false;
  bool stack = false;
  bool all = false;
  bool quiet = false;
  bool json = false;
  bool verbose = false;
  std::string output;
  std::string prometheus;
  std::string pin_folder = kUsualPinFolder;
  time::Duration interval = time::kSecond;
  time::Duration duration = time::kForever;
};

// Throws Failure.
Options read_options(int argc, char **argv);

extern const char *const kHelp;

} // namespace curfew::trace
