// Finding the descendants of a subreaper through /proc: parents before their children, zombies
// included.
//
//   Walk walk(root, Walk::kListing);
//   while (walk.next()) { ... walk.pid(), walk.stat() ... }
#pragma once

#include "process/keeper/pids.h"
#include "process/keeper/proc.h"

#pragma GCC visibility push(hidden)
namespace curfew::process::keeper {

class Walk {
public:
  // Orphans move to the root while the walk is elsewhere, so it looks there again until it finds
  // no more. A tree that keeps forking would keep it looking for ever; these are the most looks.
  enum Looks { kListing = 4, kChasing = 64 };

  // `root` is a pid as /proc counts them, as are those that the walk gives.
  CURFEW_CARRIED Walk(pid_t root, Looks looks);
  CURFEW_CARRIED ~Walk();

  // False if /proc, memory or fds are lacking.
  CURFEW_CARRIED_INLINE bool works() const { return works_; }

  // Moves to the next process. The children of the last one are looked for only now, so if the
  // caller has killed it, nothing can slip out below it.
  CURFEW_CARRIED bool next();

  // The parts of next(), for a caller that chooses when to look below a process, and whether to.
  CURFEW_CARRIED bool next_found();
  CURFEW_CARRIED void look_below(pid_t pid, unsigned threads);
  CURFEW_CARRIED bool look_again();

  CURFEW_CARRIED_INLINE pid_t pid() const { return pid_; }
  CURFEW_CARRIED_INLINE const Stat &stat() const { return stat_; }
  // Its /proc/PID, which serves as a pidfd until the walk moves on.
  CURFEW_CARRIED_INLINE int directory() const { return directory_.get(); }

  // Whether the present process is known to have one thread and no children.
  CURFEW_CARRIED bool is_leaf() const;

  // Opens the directory of any process. Returns an fd, or -errno.
  CURFEW_CARRIED int open(pid_t pid) const;

private:
  CURFEW_CARRIED void note(pid_t pid);
  CURFEW_CARRIED int open_children(pid_t pid, int thread) const;
  CURFEW_CARRIED void note_children(pid_t pid, int thread);
  CURFEW_CARRIED void scan_all();

  pid_t root_;
  int looks_left_;
  Fd proc_;
  bool works_ = false;
  bool by_children_ = false; // or else by reading the parent of every process on the machine
  bool met_any_ = true;      // since the last look
  List<pid_t> found_;
  size_t next_ = 0;
  PidSet seen_;
  PidSet parents_; // those that have been looked below
  pid_t pid_ = 0;
  Fd directory_;
  Stat stat_;
};

} // namespace curfew::process::keeper
#pragma GCC visibility pop
