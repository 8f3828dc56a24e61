#include "core/ending.h"

#include "core/anchor.h"
#include "core/announce.h"
#include "core/graph.h"
#include "core/prune.h"
#include "core/token_fd.h"
#include "core/token_gate.h"

#include <cstring>

namespace curfew::core {
namespace {

curfew_report report_on_cause(Node &node) {
  Node &nearest = node.cause != nullptr ? *node.cause : node;
  for (;;) {
    Node *parent = nearest.parent.load();
    const bool shared = nearest.load().has(State::kShared);
    if (!shared && (parent == nullptr || !parent->load().stopped())) {
      return report_on(nearest, nearest.load());
    }
    // Another thread may be sharing an enclosing scope just now, which frees it from its anchor.
    const FamilyGuard guard(shared ? nearest.member : parent->member);
    if (guard && (shared || nearest.parent.load() == parent)) {
      const Node &cause = graph::find_first_cause(shared ? nearest : *parent);
      return report_on(cause, cause.load());
    }
  }
}

} // namespace

curfew_report report_on(const Node &node, State state) {
  const Deadline now = time::now();
  const Deadline deadline = node.deadline.load();
  const Deadline end = state.stopped() ? node.stop_time() : deadline;
  curfew_report report{};
  report.token = node.handle.value();
  report.reason = state.reason();
  report.budget = deadline.since(node.start);
  report.used = now.since(node.start);
  report.overrun = now.since(end);
  if (state.has(State::kWentIdle)) {
    report.limit = CURFEW_LIMIT_IDLE;
    report.budget = std::max<Duration>(node.idle, 0);
  } else if (state.reason() == CURFEW_REASON_TIMEOUT && node.grace != 0 && end < deadline) {
    report.limit = CURFEW_LIMIT_GRACE;
    report.budget = std::max<Duration>(node.grace, 0);
  } else if (state.reason() == CURFEW_REASON_TIMEOUT) {
    report.limit = CURFEW_LIMIT_TOTAL;
  }
  report.call = "";
  std::memcpy(report.name, node.name, std::strlen(node.name));
  return report;
}

State seal(Node &node, Handle handle) {
  FamilyGuard guard;
  for (State state = node.load(); state.is_open(handle); state = node.load()) {
    if (state.has(State::kShared) && !guard.lock(node.member)) {
      continue;
    }
    if (!node.try_replace(state, state.bits & ~uint64_t{State::kLive})) {
      continue;
    }
    if (state.has(State::kShared)) {
      node.held = true;
      if (state.has(State::kBusy)) {
        graph::begin_announcing(node);
        graph::announce(node);
      }
      drop_waiting_observers(node);
      close_token_fd(node);
      stop_gate_timer(node);
      close_anchors(node);
    }
    return state;
  }
  return {0};
}

curfew_report describe(Node &node, State sealed) {
  if (!sealed.stopped()) {
    return report_on(node, sealed);
  }
  curfew_report report = report_on_cause(node);
  report.call = node.blocked_call != nullptr ? node.blocked_call : "";
  report.flags = node.cut_short ? uint64_t{CURFEW_REPORT_CUT_SHORT} : 0;
  return report;
}

bool finish_ending(Node &node, State sealed) {
  if (sealed.has(State::kShared)) {
    FamilyGuard guard(node.member);
    finish_due_observers(guard, node);
    return graph::let_go(node);
  }
  if (sealed.has(State::kAnchored)) {
    leave_anchor(*node.anchor);
  }
  return true;
}

} // namespace curfew::core
