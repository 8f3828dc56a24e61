// Finding every descendant of a process through /proc, with no lock and no heap.
#pragma once

#include "process/pids.h"
#include "process/procfs.h"

namespace curfew::process {

// A process that is known to be a descendant.
struct Member {
  pid_t pid;     // as /proc counts them
  int directory; // its /proc/PID, which serves as a pidfd; open only during the visit
  Stat stat;
};

enum class Walk {
  // The whole tree is listed before the first visit, so a process that starts in answer to a visit
  // isn't visited.
  kListFirst,
  // Each is visited as it is found, and before its children are looked for. If the visit kills it,
  // nothing can slip out below it.
  kAsFound,
};

using Visitor = void (*)(void *context, const Member &member);

// Visits the descendants of `root`, parents before their children, zombies included. `root` must
// be a subreaper. Returns false if /proc or memory is lacking.
bool walk_descendants(pid_t root, Walk walk, Visitor visit, void *context);

template <class Visit> bool for_each_descendant(pid_t root, Walk walk, Visit visit) {
  const Visitor call = [](void *erased, const Member &member) {
    (*static_cast<Visit *>(erased))(member);
  };
  return walk_descendants(root, walk, call, &visit);
}

// Whether the kernel lists each thread's children (CONFIG_PROC_CHILDREN). If it doesn't, a walk
// reads the parent of every process on the machine.
bool kernel_lists_children();

} // namespace curfew::process
