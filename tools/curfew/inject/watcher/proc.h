// Reading another process's files in /proc.
#pragma once

#include "preload/text/slices.h"
#include "preload/text/text.h"

#include <cerrno>
#include <dirent.h>
#include <memory>
#include <sys/types.h>

namespace curfew::inject {

// /proc/PID/, and then the parts.
struct ProcPath : text::Text<96> {
  template <class... Parts> explicit ProcPath(pid_t pid, Parts... parts) {
    ((*this << "/proc/" << static_cast<uint64_t>(pid) << "/") << ... << parts);
  }
};

// The whole file, or nothing if it can't be read. A NUL follows it, and it lasts until the next
// call.
std::string_view read_file(const char *path);

// What a link leads to, or nothing, with errno set.
std::string_view read_link(int folder, const char *name, std::span<char> buffer);

// The number that follows `label` in a line that is followed by a NUL or another line; else 0.
uint64_t number_after(std::string_view line, std::string_view label, int base);

// Calls `visit(folder, name, number)` for each entry that is a number. Returns 0 or -errno.
template <class Visit> int for_each_numbered(const char *path, Visit visit) {
  const std::unique_ptr<DIR, int (*)(DIR *)> folder(opendir(path), closedir);
  if (!folder) {
    return -errno;
  }
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread has this stream
  while (const dirent *entry = readdir(folder.get())) {
    if (const auto number = text::to_number(entry->d_name, INT32_MAX)) {
      visit(dirfd(folder.get()), &entry->d_name[0], static_cast<int>(*number));
    }
  }
  return 0;
}

} // namespace curfew::inject
