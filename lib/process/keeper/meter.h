// The processor time and memory of the calling process's descendants.
//
// The kernel adds up the time of those that have been reaped, and keeps the peak of the largest.
// For the rest, and for the memory that several use at once, the meter has to look.
#pragma once

#include "process/keeper/carried.h"
#include "process/keeper/protocol.h"

#pragma GCC visibility push(hidden)
namespace curfew::process::keeper {

class Meter {
public:
  // The figures in `usage` only ever rise. A command's peak includes that of the process that it
  // was made from, so one of `borrowed_peak` or less says nothing.
  CURFEW_CARRIED Meter(const Plan &plan, Usage &usage, int64_t borrowed_peak);

  // When the plan next calls for a look, on the monotonic clock; or INT64_MAX.
  CURFEW_CARRIED_INLINE int64_t due() const { return due_; }
  CURFEW_CARRIED_INLINE bool over_cpu_limit() const {
    return plan_.cpu_limit != 0 && usage_.user + usage_.system >= plan_.cpu_limit;
  }

  CURFEW_CARRIED void count_reaped();
  CURFEW_CARRIED void look();

private:
  CURFEW_CARRIED void read_reaped(time::Duration &user, time::Duration &system);
  CURFEW_CARRIED void note_time(time::Duration user, time::Duration system);
  CURFEW_CARRIED int64_t memory_counted_once() const;
  CURFEW_CARRIED void schedule(time::Duration cost);

  const Plan &plan_;
  Usage &usage_;
  int64_t borrowed_peak_;
  int64_t began_;
  int64_t due_ = INT64_MAX;
};

} // namespace curfew::process::keeper
#pragma GCC visibility pop
