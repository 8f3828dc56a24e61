// What tracers and sinks are told about scopes and tokens.
#pragma once

#include "core/node.h"
#include "telemetry/emit.h"

namespace curfew::core {

void emit_start(const Node &scope);

// The work in `scope`, which this thread is about to leave, has returned a negative errno.
void note_failure(int64_t scope, int error);

// Taken while the slot is still the scope's, and sent once the stack is in order again, since a
// sink may use scopes itself.
class FinishEvent {
public:
  FinishEvent(Node &scope, State sealed);
  void emit() const;
  // For a token that has timed out. Nothing is sent unless the deadline was its own.
  void emit_for_token() const;

private:
  void emit_as(int kind) const;

  curfew_report own_;
  curfew_report cause_;
  int64_t parent_;
  Deadline deadline_;
  int error_;
  bool inherited_;
};

} // namespace curfew::core
