// What the launcher knows of one process in the tree.
#pragma once

#include "launch/list.h"
#include "thread.h"

namespace curfew::warp {

class Process {
public:
  explicit Process(pid_t process) : id(process) {}

  // The processor time of all its threads, which the kernel brings up to date whenever one of them
  // leaves a processor. -1 if the process has gone.
  int64_t processor_time() const;

  // Finds the threads that have run, given the processor time. Returns false if one is still at it.
  bool find_runners(Notes &notes, int64_t time);
  // Adds the threads that it doesn't know yet. Returns false if it can't see them all.
  bool list_threads();
  // Returns whether there were any.
  bool drop_departed_threads();
  Thread *find(pid_t thread) const;

  // Whether a signal for the process could go to `thread`, because the main thread blocks it.
  bool may_be_signalled(const Thread &thread) const {
    return (diverted_signals & ~thread.blocked_signals.value_or(0)) != 0;
  }
  // Has every thread looked at again.
  void distrust();

  pid_t id;
  List<Thread> threads;    // in order of id
  int64_t time_before = 0; // its processor time when the present look began
  Activity activity;
  bool has_run = true; // since the tree was last idle
  bool has_children = false;
  uint64_t checked_name_hash = 0; // its name changes with its program
  uint64_t size_without_ring = 0; // its size in pages when last seen to have none for disk requests
  uint64_t diverted_signals = ~uint64_t{0};

private:
  bool is_accounted_for(int64_t time) const { return time - known_time_ == departed_time_; }

  int64_t last_time_ = -1;
  int64_t known_time_ = 0;     // the sum of the threads' runtimes
  int64_t departed_time_ = -1; // the rest, which changes only if some other thread runs
};

} // namespace curfew::warp
