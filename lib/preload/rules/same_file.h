// One file may go by several paths, as those below /var/run and /run do.
#pragma once

#include <sys/stat.h>

namespace curfew::rules {

inline bool is_same_file(const char *one_path, const char *other_path) {
  struct stat one {};
  struct stat other {};
  return stat(one_path, &one) == 0 && stat(other_path, &other) == 0 && one.st_ino == other.st_ino &&
         one.st_dev == other.st_dev;
}

} // namespace curfew::rules
