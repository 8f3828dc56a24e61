#include "core/ending.h"

#include "core/graph.h"
#include "core/token_fd.h"

#include <cstring>

namespace curfew::core {
namespace {

const Node *stopped_parent(const Node &node) {
  const Node *earliest = nullptr;
  for (const Link *link = node.parents; link != nullptr; link = link->next_parent) {
    if (!link->after_grace && link->parent->load().stopped() &&
        (earliest == nullptr || link->parent->stop_time() < earliest->stop_time())) {
      earliest = link->parent;
    }
  }
  return earliest;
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
  State state = node.load();
  while (state.is_open(handle) && !state.has(State::kShared | State::kBusy)) {
    if (node.replace(state, state.bits & ~uint64_t{State::kLive})) {
      return state;
    }
  }
  // A busy node joins the graph as it ends, so that the last one to finish with it frees it.
  const graph::Guard guard;
  while (state.is_open(handle)) {
    if (node.replace(state, (state.bits & ~uint64_t{State::kLive}) | State::kShared)) {
      node.held = true;
      if (state.has(State::kBusy)) {
        graph::announce(node);
      }
      drop_waiting_observers(node);
      close_token_fd(node);
      return {state.bits | State::kShared};
    }
  }
  return {0};
}

static curfew_report report_on_cause(const Node &node) {
  const Node *cause = &node;
  for (const Node *outer = node.outer.load(); outer != nullptr; outer = outer->outer.load()) {
    cause = outer->load().stopped() ? outer : cause;
  }
  if (!cause->load().has(State::kShared)) {
    return report_on(*cause, cause->load());
  }
  const graph::Guard guard;
  while (const Node *parent = stopped_parent(*cause)) {
    cause = parent;
  }
  return report_on(*cause, cause->load());
}

curfew_report describe(const Node &node, State sealed) {
  if (!sealed.stopped()) {
    return report_on(node, sealed);
  }
  curfew_report report = report_on_cause(node);
  report.call = node.blocked_call != nullptr ? node.blocked_call : "";
  report.flags = node.cut_short ? uint64_t{CURFEW_REPORT_CUT_SHORT} : 0;
  return report;
}

bool finish_ending(Node &node, State sealed) {
  if (!sealed.has(State::kShared)) {
    return true;
  }
  const graph::Guard guard;
  finish_due_observers(node);
  return graph::let_go(node);
}

} // namespace curfew::core
