// system and popen, which start a shell with the process's own environment and pass through no
// hook. Changing that environment would disturb other threads, so the command is changed instead.
#include "kernel/memory.h"
#include "preload/hook/next.h"
#include "preload/warp/environment.h"
#include "preload/warp/timerfd.h"
#include "preload/warp/wait.h"

#include <alloca.h>
#include <cstdio>
#include <cstdlib>

using namespace curfew::warp;

CURFEW_NEXT(system);
CURFEW_NEXT(popen);

namespace {

// Calls `put(string_view)` with the pieces of a command that exports the entries of `complete`
// that the process lacks, and then becomes a shell that has the shim and runs `command`.
template <class Put> void write_command(const char *command, char *const *complete, Put put) {
  const auto put_quoted = [&](std::string_view word) {
    put(" '");
    for (const char &c : word) {
      put(c == '\'' ? "'\\''" : std::string_view(&c, 1));
    }
    put("'");
  };
  put("export");
  for (; *complete != nullptr; ++complete) {
    char **own = environ;
    while (own != nullptr && *own != nullptr && *own != *complete) {
      ++own;
    }
    if (own == nullptr || *own == nullptr) {
      put_quoted(*complete);
    }
  }
  put("; exec /bin/sh -c");
  put_quoted(command);
  put(" sh");
}

template <class Result, class Run> Result in_shell(const char *command, Result failure, Run run) {
  if (command == nullptr || !active()) {
    return run(command);
  }
  share_timerfds();
  const size_t room = room_to_complete(environ);
  if (room == 0) {
    return run(command);
  }
  void *entries = alloca(room);
  char *const *complete = complete_environment(environ, entries);
  size_t size = 1;
  write_command(command, complete, [&](std::string_view piece) { size += piece.size(); });
  curfew::kernel::SmallArray<char, 1024> text(size);
  if (!text) {
    return failure;
  }
  char *end = text.span().data();
  write_command(command, complete,
                [&](std::string_view piece) { end = std::ranges::copy(piece, end).out; });
  return run(text.span().data());
}

} // namespace

CURFEW_HOOK int system(const char *command) { return in_shell(command, -1, next_system); }

CURFEW_HOOK FILE *popen(const char *command, const char *modes) {
  return in_shell<FILE *>(command, nullptr,
                          [&](const char *whole) { return next_popen(whole, modes); });
}
