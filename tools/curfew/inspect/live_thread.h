// Once a process's first thread has ended, /proc shows its memory and files only under the others.
#pragma once

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <dirent.h>
#include <unistd.h>

namespace curfew::command {

// The oldest thread that hasn't ended; or `pid`, if none can be found. /proc/ID works for either.
inline pid_t live_thread_of(pid_t pid) {
  char path[64];
  std::snprintf(path, sizeof path, "/proc/%d/task", pid);
  DIR *threads = opendir(path);
  if (threads == nullptr) {
    return pid;
  }
  pid_t found = 0;
  for (const dirent *entry = nullptr; found == 0 && (entry = readdir(threads)) != nullptr;) {
    const auto id = static_cast<pid_t>(std::strtol(entry->d_name, nullptr, 10));
    std::snprintf(path, sizeof path, "%d/exe", id);
    char first = 0;
    found = readlinkat(dirfd(threads), path, &first, 1) > 0 || errno != ENOENT ? id : 0;
  }
  closedir(threads);
  return found != 0 ? found : pid;
}

} // namespace curfew::command
