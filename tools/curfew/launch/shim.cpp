#include "shim.h"

#include "kernel/memory.h"
#include "preload/text/messages.h"
#include "preload/text/slices.h"

#include <cerrno>
#include <unistd.h>

namespace curfew::launch {
namespace {

// The loader cuts LD_PRELOAD at these, and has no way to escape them.
constexpr std::string_view kSeparators = " :";

std::string_view file_of(std::string_view path) { return text::after(path, path.rfind('/') + 1); }
std::string_view folder_of(std::string_view path) { return text::first(path, path.rfind('/')); }

// Adds `entry` to the list in an environment variable, and drops the entries that it replaces.
template <class Replaces>
int add_to_list(const char *variable, std::string_view separators, std::string_view entry,
                Place place, Replaces replaces) {
  const char *value = std::getenv(variable);
  std::string_view others = value != nullptr ? value : "";
  kernel::SmallArray<char, PATH_MAX> buffer(others.size() + entry.size() + 2);
  if (!buffer) {
    return -ENOMEM;
  }
  text::Writer list(buffer.span());
  const auto add = [&](std::string_view one) { list << (list.size() != 0 ? ":" : "") << one; };
  if (place == Place::kFirst) {
    add(entry);
  }
  while (!others.empty()) {
    const std::string_view other = text::take_until(others, separators);
    if (!other.empty() && !replaces(other)) {
      add(other);
    }
  }
  if (place == Place::kLast) {
    add(entry);
  }
  return setenv(variable, list.c_str(), 1) == 0 ? 0 : -errno;
}

bool find_file(std::string_view file_name, Path &found) {
  char self[PATH_MAX];
  const bool located = realpath("/proc/self/exe", self) != nullptr;
  for (const std::string_view folder :
       {CURFEW_SHIMS_WHEN_BUILT, CURFEW_SHIMS_WHEN_MOVED, CURFEW_SHIMS_WHEN_INSTALLED}) {
    Path candidate;
    if (folder.front() != '/') {
      if (!located) {
        continue;
      }
      candidate << folder_of(self) << "/";
    }
    candidate << folder << "/" << file_name;
    char resolved[PATH_MAX];
    if (realpath(candidate.c_str(), resolved) != nullptr && access(resolved, R_OK) == 0) {
      found << resolved;
      return true;
    }
  }
  return false;
}

int add_to_environment(const Path &shim, Place place) {
  const std::string_view file = file_of(shim.view());
  std::string_view entry = shim.view();
  if (entry.find_first_of(kSeparators) != std::string_view::npos) {
    // The search path can hold a space, though not a colon.
    const std::string_view folder = folder_of(entry);
    if (folder.find_first_of(":;") != std::string_view::npos) {
      return -EINVAL;
    }
    if (const int error = add_to_list("LD_LIBRARY_PATH", ":", folder, Place::kLast,
                                      [&](std::string_view other) { return other == folder; })) {
      return error;
    }
    entry = file;
  }
  return add_to_list("LD_PRELOAD", kSeparators, entry, place,
                     [&](std::string_view other) { return file_of(other) == file; });
}

} // namespace

bool find_shim(std::string_view built_at, Path &found) {
  return find_file(built_at, found) || find_file(file_of(built_at), found);
}

bool preload(std::string_view built_at, Place place) {
  Path shim;
  if (!find_shim(built_at, shim)) {
    complain("can't find ", file_of(built_at), ": install libcurfew again");
    return false;
  }
  const int error = add_to_environment(shim, place);
  if (error != 0) {
    complain("can't preload '", text::Shown{shim.view()},
             "': ", error == -EINVAL ? "move it to a path without a colon" : std::strerror(-error));
  }
  return error == 0;
}

} // namespace curfew::launch
