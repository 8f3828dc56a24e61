// Running the program below a watcher, for when the launcher can't become the program.
//
//   launcher    has the pid that the caller knows: passes signals on, and ends as the program does
//     watcher   the ancestor of the whole tree, as Yama demands, for as long as any of it runs
//       program
//
// Killing the launcher kills the program. Killing the watcher doesn't.
#pragma once

#include "preload/rules/waits.h"
#include "watcher/mark.h"

namespace curfew::inject {

struct Supervision {
  char **command;
  const rules::Settings &settings;
  rules::Waits &waits;
  int table_fd; // stays open in the launcher
  bool watches; // if false, the watcher only waits
  Mark mark;
};

// Returns the program's wait status.
int supervise(const Supervision &plan);

} // namespace curfew::inject
