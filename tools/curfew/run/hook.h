// --on-timeout: a shell command that looks at the tree before the first signal.
#pragma once

#include "bound.h"
#include "inspect/process_list.h"
#include "process/tree.h"

namespace curfew::command {

// The time that a dump or a hook still gets once someone else has asked for the run to end.
inline constexpr time::Duration kMomentForLooking = time::kSecond;

// It has a keeper of its own, so nothing that it starts is left, and it counts as no part of the
// command's tree. Nothing here blocks.
class Hook {
public:
  // `launch` has the signal mask for it.
  Hook(const Options &options, process::Launch launch, Limit limit, pid_t command,
       const ProcessList &tree);

  // Call update when this is readable, and at due(). It returns true once the hook is over.
  int fd() const { return tree_.fd(); }
  time::Deadline due() const { return due_; }
  bool update();

  // Leaves it only a moment more.
  void hurry();

private:
  void say_how_it_went() const;

  enum class Phase { kRunning, kAsked, kKilled };
  process::Tree tree_;
  int error_ = 0;
  Phase phase_ = Phase::kRunning;
  time::Deadline began_;
  time::Deadline due_;
  time::Duration cut_after_ = 0;
};

} // namespace curfew::command
