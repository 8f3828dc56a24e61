// The limits of a command, and those among them that are an instant.
#pragma once

#include "options.h"

namespace curfew::command {

enum class Limit { kNone, kTotal, kInherited, kIdle, kAlarm, kCpu, kUntil };

// As the report and the --on-timeout command are told it. Null for kNone.
const char *name_of(Limit limit);

struct Bound {
  time::Deadline deadline = time::kNever;
  Limit kind = Limit::kTotal;
  time::Duration lag = 0; // see process::Inherited
};

// The earliest of the duration from `began`, --until and CURFEW_DEADLINE, as things stand. It can
// become later: the wall clock may be set back, and an outer run may end.
Bound earliest_bound(const Options &options, time::Deadline began);

} // namespace curfew::command
