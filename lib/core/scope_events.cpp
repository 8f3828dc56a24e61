#include "core/scope_events.h"

#include "core/ending.h"
#include "core/overdue.h"

#include <curfew/scope.h>

namespace curfew::core {
namespace {

// The enclosing scope, or for a thread's first, the parent that it was given.
int64_t parent_of(const Node &scope) {
  if (scope.owner.load() == nullptr) {
    return curfew_current(); // a token has none, so it goes with the work that releases it
  }
  const int64_t enclosing = scope.below->handle.value();
  return enclosing != 0 ? enclosing : scope.given_parent;
}

Deadline due_of(const Node &scope) {
  const Node *parent = scope.parent.load(); // it has ended, so nobody shares it any more
  return std::min(scope.due(), parent != nullptr ? parent->due() : time::kNever);
}

} // namespace

void emit_start(const Node &scope) {
  watch_for_overdue();
  telemetry::start({.kind = CURFEW_EVENT_SCOPE,
                    .name = scope.name,
                    .id = scope.handle.value(),
                    .parent = parent_of(scope),
                    .budget = scope.deadline.load().since(scope.start)});
}

FinishEvent::FinishEvent(Node &scope, State sealed)
    : own_(report_on(scope, sealed)), cause_(sealed.stopped() ? describe(scope, sealed) : own_),
      parent_(parent_of(scope)), deadline_(sealed.stopped() ? scope.stop_time() : due_of(scope)) {}

void FinishEvent::emit() const { emit_as(CURFEW_EVENT_SCOPE); }

void FinishEvent::emit_for_token() const {
  if (cause_.token == own_.token) {
    emit_as(CURFEW_EVENT_TOKEN);
  }
}

void FinishEvent::emit_as(int kind) const {
  const bool inherited = cause_.token != own_.token;
  telemetry::finish({.kind = kind,
                     .name = own_.name,
                     .id = own_.token,
                     .parent = parent_,
                     .outcome = telemetry::outcome_of(to_errno(own_.reason)),
                     .reason = own_.reason,
                     .limit = own_.reason == CURFEW_REASON_TIMEOUT && cause_.limit != 0
                                  ? cause_.limit
                                  : own_.limit,
                     .flags = inherited ? uint32_t{CURFEW_EVENT_INHERITED} : 0,
                     .budget = own_.budget,
                     .elapsed = own_.used,
                     .overrun = own_.overrun,
                     .call = cause_.call,
                     .detail = inherited ? cause_.name : nullptr,
                     .deadline = deadline_});
}

} // namespace curfew::core
