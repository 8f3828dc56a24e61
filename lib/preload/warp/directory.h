// Listing a folder of /proc without allocating.
#pragma once

#include "preload/text/slices.h"
#include "preload/warp/raw.h"

#include <dirent.h>
#include <fcntl.h>

namespace curfew::warp {

// Calls `visit(int)` for each entry whose name is a number. Returns 0 or -errno.
template <class Visit> int for_each_number(const char *path, Visit visit) {
  const long folder = raw(SYS_openat, AT_FDCWD, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (folder < 0) {
    return static_cast<int>(folder);
  }
  alignas(dirent64) char entries[1024] = {};
  long size = 0;
  while ((size = raw(SYS_getdents64, folder, entries, sizeof entries)) > 0) {
    for (long offset = 0; offset < size;) {
      const auto *entry = reinterpret_cast<const dirent64 *>(entries + offset);
      offset += entry->d_reclen;
      // Not strlen, which a sanitizer replaces with one that the timer thread can't call.
      const std::string_view name(entry->d_name, entries + offset);
      const auto digits = std::ranges::find(name, '\0') - name.begin();
      if (const auto number = text::to_number(text::first(name, static_cast<size_t>(digits)))) {
        visit(static_cast<int>(*number));
      }
    }
  }
  raw(SYS_close, folder);
  return static_cast<int>(size);
}

} // namespace curfew::warp
