// Copying one of the command's output streams to where it was going, to see when it last moved.
//
// A process of its own does the copying. So a reader that stalls can't hold up a kill, and what the
// command leaves running keeps its output after curfew has exited.
#pragma once

#include "inbox.h"
#include "kernel/atomic.h"

namespace curfew::command {

class Relay {
public:
  enum Fate { kOutlivesUs, kEndsWithUs };

  // `command` is the end of this process's arguments. Returns 0 or -errno.
  int start(int destination, char **command);

  // For the command to write to, or negative if the relay wasn't started.
  int entrance() const { return entrance_.get(); }

  // `now` while output is on its way: a command that waits for its reader isn't idle.
  time::Deadline last_output(time::Deadline now) const;

  // Waits for what has been written so far to be passed on, until `limit` or a signal. Returns 0,
  // or the errno with which output was lost.
  int finish(Inbox &inbox, time::Deadline limit, Fate fate);

private:
  struct Shared {
    kernel::Atomic<int64_t> last_output; // kNever during a copy
    kernel::Atomic<int> error;
  };

  [[noreturn]] void serve(int source, int destination, int control);
  size_t copy_some(int source, int destination);

  Shared *shared_ = nullptr;
  kernel::UniqueFd entrance_;
  kernel::UniqueFd control_;
  pid_t pid_ = 0;
};

} // namespace curfew::command
