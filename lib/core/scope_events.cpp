#include "core/scope_events.h"

#include "core/ending.h"
#include "core/overdue.h"
#include "telemetry/trace.h"

#include <array>
#include <curfew/scope.h>
#include <optional>

namespace curfew::core {
namespace {

struct Failure {
  int64_t scope;
  int error;
};
constinit thread_local Failure last_failure{};

// The nearest open scope among a shared token's ancestors, or 0.
int64_t scope_behind(Handle token) {
  Node *first = find_node(token);
  if (first == nullptr || first->owner.load() != nullptr) {
    return 0;
  }
  const FamilyGuard guard(first->member);
  if (!guard || !first->load().is_open(token)) {
    return 0;
  }
  std::array<const Node *, 64> found{first};
  size_t count = 1;
  for (size_t next = 0; next < count; ++next) {
    const Node &node = *found[next];
    if (node.owner.load() != nullptr && node.load().has(State::kLive)) {
      return node.handle.value();
    }
    for (const Link *link = node.parents; link != nullptr && count < found.size();
         link = link->next_parent) {
      found[count++] = link->parent;
    }
  }
  return 0;
}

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
  const int64_t parent = parent_of(scope);
  // A token has no span, so work under one joins the trace of the scope that the token is under.
  std::optional<telemetry::InTrace> trace;
  if (parent != 0 && parent == scope.given_parent && telemetry::spans_are_read() &&
      !telemetry::thread_trace) {
    trace.emplace(telemetry::trace_inside(scope_behind(Handle::from(parent))));
  }
  telemetry::start({.kind = CURFEW_EVENT_SCOPE,
                    .name = scope.name,
                    .id = scope.handle.value(),
                    .parent = parent,
                    .budget = scope.deadline.load().since(scope.start)});
}

void note_failure(int64_t scope, int error) { last_failure = {scope, error}; }

FinishEvent::FinishEvent(Node &scope, State sealed)
    : own_(report_on(scope, sealed)), cause_(sealed.stopped() ? describe(scope, sealed) : own_),
      parent_(parent_of(scope)), deadline_(sealed.stopped() ? scope.stop_time() : due_of(scope)),
      error_(last_failure.scope == own_.token ? last_failure.error : 0),
      inherited_(cause_.token != own_.token) {
  if (!sealed.stopped() && deadline_ < scope.deadline.load()) {
    own_.overrun = (scope.start + own_.used).since(deadline_);
    inherited_ = own_.overrun > 0;
  }
}

void FinishEvent::emit() const { emit_as(CURFEW_EVENT_SCOPE); }

void FinishEvent::emit_for_token() const {
  if (cause_.token == own_.token) {
    emit_as(CURFEW_EVENT_TOKEN);
  }
}

void FinishEvent::emit_as(int kind) const {
  const bool failed = error_ != 0 && own_.reason == CURFEW_REASON_NONE;
  telemetry::finish(
      {.kind = kind,
       .name = own_.name,
       .id = own_.token,
       .parent = parent_,
       .outcome = failed ? CURFEW_OUTCOME_ERROR : telemetry::outcome_of(to_errno(own_.reason)),
       .reason = own_.reason,
       .limit =
           own_.reason == CURFEW_REASON_TIMEOUT && cause_.limit != 0 ? cause_.limit : own_.limit,
       .error = error_,
       .flags = inherited_ ? uint32_t{CURFEW_EVENT_INHERITED} : 0,
       .budget = own_.budget,
       .elapsed = own_.used,
       .overrun = own_.overrun,
       .call = cause_.call,
       .detail = cause_.token != own_.token ? cause_.name : nullptr,
       .deadline = deadline_});
}

} // namespace curfew::core
