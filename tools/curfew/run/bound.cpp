#include "bound.h"

#include "process/environment.h"
#include "time/clock.h"

namespace curfew::command {

const char *name_of(Limit limit) {
  constexpr const char *kNames[] = {nullptr, "total", "inherited", "idle", "alarm", "cpu", "until"};
  return kNames[static_cast<size_t>(limit)];
}

Bound earliest_bound(const Options &options, time::Deadline began) {
  // A duration in the variable counts from when it is first read.
  static constinit time::Deadline first_reading = time::kNever;
  auto outer = process::inherit();
  first_reading = outer->run_has_ended ? time::kNever : std::min(first_reading, outer->deadline);

  Bound bound{.deadline = began + options.duration};
  const time::Deadline until = options.until ? time::from_wall(*options.until) : time::kNever;
  if (until < bound.deadline) {
    bound = {.deadline = until, .kind = Limit::kUntil};
  }
  if (first_reading < bound.deadline) {
    bound = {.deadline = first_reading, .kind = Limit::kInherited, .lag = outer->lag};
  }
  return bound;
}

} // namespace curfew::command
