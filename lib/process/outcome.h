// Telling how a tree ended: to the caller, and to telemetry.
#pragma once

#include "process/launch.h"
#include "telemetry/trace.h"

namespace curfew::process {

// Everything in a result that comes from the keeper.
curfew_process_result describe(const Notice &state);

// The telemetry of one command, from its start to its finish.
class Span {
public:
  // `name` is copied; `program` is null for a function.
  void begin(const char *name, const char *program, time::Deadline now, time::Deadline deadline);
  void end(int verdict, const curfew_process_result &result, int limit) const;

  // For the child's spans; none if there is no trace.
  telemetry::TraceParent trace() const { return telemetry::trace_to_send(id_); }

  time::Deadline began() const { return began_; }
  time::Deadline deadline() const { return deadline_; }

private:
  char name_[CURFEW_NAME_MAX]{};
  const char *strategy_ = nullptr;
  int64_t id_ = 0;
  int64_t parent_ = 0;
  time::Deadline began_{};
  time::Deadline deadline_ = time::kNever;
};

} // namespace curfew::process
