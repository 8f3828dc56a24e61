// What a launcher prints. Pass other people's text as text::Shown.
#pragma once

#include "preload/text/text.h"

#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstring>

namespace curfew::launch {

// The exit statuses of a launcher that never got to run the program, as for env and timeout.
enum : int { kLauncherFailed = 125, kCannotRun = 126, kNotFound = 127 };

// Each launcher defines its own, such as "curfew warp".
extern const char *const kName;

// One line on standard error.
template <class... Parts> void complain(const Parts &...parts) {
  text::Text<size_t{2} * PATH_MAX> line;
  ((line << kName << ": ") << ... << parts);
  std::fprintf(stderr, "%s\n", line.c_str());
}

// Writes to standard output, and returns the exit status.
inline int print(const char *text) {
  if (std::fputs(text, stdout) < 0 || std::fflush(stdout) != 0) {
    complain("can't write to standard output: ", std::strerror(errno));
    return kLauncherFailed;
  }
  return 0;
}

} // namespace curfew::launch
