// The thread to which a process's probes are tied.
//
// The kernel ties a probe to one thread, and fires it for all that share that thread's memory,
// until that one ends: by pthread_exit, or because another calls exec. A probe that is tied to none
// would outlast both, but would slow every program that uses the same file.
#pragma once

#include "kernel/fd.h"

#include <memory>

namespace curfew::trace {

class Anchor {
public:
  // Takes the oldest thread of the process that is still running.
  explicit Anchor(int pid);

  int thread() const { return thread_; }
  // Hangs up when the thread ends; -1 if it has ended already, or the kernel won't tell.
  int fd() const { return page_ ? event_.get() : -1; }
  bool has_ended() const;

private:
  struct Unmap {
    void operator()(void *page) const;
  };

  int pid_;
  int thread_;
  kernel::UniqueFd event_;
  std::unique_ptr<void, Unmap> page_;
  bool was_gone_ = false;
};

} // namespace curfew::trace
