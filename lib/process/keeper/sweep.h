// Signalling all of the calling process's descendants.
#pragma once

#include "process/keeper/walk.h"

#pragma GCC visibility push(hidden)
namespace curfew::process::keeper {

// Sends through `pidfd`, or where the kernel refuses that, by `pid` unless that is 0. The caller
// has just made sure that the number is right. Returns 0 or -errno.
CURFEW_CARRIED int send_signal(int pidfd, pid_t pid, int signal);

// Signals a child that hasn't been reaped, whose number therefore can't have been reused. With
// `resume`, SIGCONT follows, so that a stopped one can act on it.
CURFEW_CARRIED int signal_child(pid_t child, int signal, bool resume);

// A walk from this process, which knows how to signal what it finds.
class OwnWalk : public Walk {
public:
  CURFEW_CARRIED_INLINE explicit OwnWalk(Looks looks) : OwnWalk(usable_root(), looks) {}
  CURFEW_CARRIED_INLINE ~OwnWalk() {}

  // The number by which kill knows a process of the walk's, or 0 if it doesn't.
  CURFEW_CARRIED_INLINE pid_t number_of(pid_t pid) const { return same_numbers_ ? pid : 0; }
  CURFEW_CARRIED_INLINE int signal(int signal) const {
    return send_signal(directory(), number_of(pid()), signal);
  }

  // Opens the directory of a process that was met earlier. Fails if its number is another's now.
  CURFEW_CARRIED bool reopen(pid_t pid, uint64_t start_time, Fd &directory, Stat &stat) const;

private:
  CURFEW_CARRIED_INLINE OwnWalk(pid_t root, Looks looks)
      : Walk(root, looks), same_numbers_(root == call(SYS_getpid)) {}
  CURFEW_CARRIED static pid_t usable_root();

  bool same_numbers_;
};

// Without /proc, the one way to find our children is to ask after each number. Deeper descendants
// become our children as their parents die. Returns how many got the signal, leaving out those in
// `counted`, if that isn't null, and adding to it.
CURFEW_CARRIED uint32_t signal_children_blindly(int signal, bool resume, PidSet *counted);

// Sends `signal` once to each process that exists now.
CURFEW_CARRIED void signal_descendants(int signal);

// Sends SIGKILL, as often as it takes, and remembers who has had it.
class Killer {
public:
  CURFEW_CARRIED_INLINE Killer() {}
  CURFEW_CARRIED_INLINE ~Killer() {}

  // `stalled` says that children remain although nothing has died for a while.
  CURFEW_CARRIED void sweep(bool stalled);

  // To be told of each child that is reaped. Returns false for one that no sweep has met, which
  // shows that some of the tree is still on the move.
  CURFEW_CARRIED_INLINE bool expected(pid_t reaped) { return met_.erase(reaped); }

  CURFEW_CARRIED_INLINE uint32_t killed() const { return killed_; }

private:
  PidSet met_;
  uint32_t killed_ = 0;
};

} // namespace curfew::process::keeper
#pragma GCC visibility pop
