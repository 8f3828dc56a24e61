// Reading a file of /proc line by line, with no allocation.
#pragma once

#include "kernel/fd.h"
#include "kernel/syscall.h"
#include "preload/text/slices.h"
#include "preload/text/text.h"

#include <fcntl.h>

namespace curfew::hook {

// Calls `visit` with the start of each line.
template <class Visit> void for_each_line(const char *path, Visit visit) {
  const kernel::UniqueFd file(
      std::max(kernel::sys_int(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC), -1));
  text::Text<128> line;
  char chunk[512];
  for (long size = 0; (size = kernel::sys(SYS_read, file.get(), &chunk[0], sizeof chunk)) > 0;) {
    for (const char c : std::string_view(chunk, static_cast<size_t>(size))) {
      if (c == '\n') {
        visit(line);
        line.clear();
      } else {
        line.put(c);
      }
    }
  }
}

} // namespace curfew::hook
