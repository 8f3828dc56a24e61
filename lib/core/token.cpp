#include "core/token.h"

#include "core/anchor.h"
#include "core/ending.h"
#include "core/graph.h"
#include "core/scope_events.h"
#include "core/verdict.h"
#include "kernel/sized.h"

namespace curfew::core {
namespace {

[[gnu::noinline]] int64_t open_with_parents(Node &node, Deadline now, Deadline deadline,
                                            std::span<const curfew_token> parents) {
  const Handle handle = node.open(now, deadline);
  const int error = graph::link_to_parents(node, parents);
  if (error != 0 && finish_ending(node, seal(node, handle))) {
    free_node(handle);
  }
  return error != 0 ? error : handle.value();
}

[[gnu::noinline]] int release_slowly(Node &node, Handle handle, curfew_report *report,
                                     bool unreported) {
  if (!node.load().is_open(handle)) {
    return -ESTALE;
  }
  if (node.owner.load() != nullptr) {
    return node.load().is_open(handle) ? -EINVAL : -ESTALE;
  }
  settle_now(handle);
  const State sealed = seal(node, handle);
  if (!sealed.has(State::kLive)) {
    return -ESTALE;
  }
  if (report != nullptr) {
    kernel::write_report(report, describe(node, sealed));
  }
  std::optional<FinishEvent> event;
  if (sealed.reason() == CURFEW_REASON_TIMEOUT && telemetry::active() && !unreported) {
    event.emplace(node, sealed);
  }
  if (finish_ending(node, sealed)) {
    free_node(handle);
  }
  if (event) {
    event->emit_for_token();
  }
  return to_errno(sealed.reason());
}

} // namespace

int64_t new_token(Deadline now, Deadline deadline) {
  Node *node = new_node();
  if (node == nullptr) [[unlikely]] {
    return -ENOMEM;
  }
  node->name[0] = '\0';
  return node->open(now, deadline).value();
}

int64_t new_token(Deadline now, Deadline deadline, const curfew_token_opts &options) {
  if (options.parents == nullptr && options.parent_count != 0) [[unlikely]] {
    return -EINVAL;
  }
  Node *node = new_node();
  if (node == nullptr) [[unlikely]] {
    return -ENOMEM;
  }
  node->set_name(options.name);
  const std::span parents(options.parents, options.parent_count);
  curfew_token only = 0;
  for (const curfew_token parent : parents) {
    if (only != 0 && parent != 0 && parent != only) {
      return open_with_parents(*node, now, deadline, parents);
    }
    only |= parent;
  }
  if (only == 0) {
    return node->open(now, deadline).value();
  }
  Anchor *known = join_known_anchor(Handle::from(only), nullptr);
  auto anchor = known != nullptr ? known : join_live_parent(Handle::from(only), nullptr);
  if (!anchor) [[unlikely]] {
    free_node(node->handle);
    return anchor.error();
  }
  set_parent(*node, **anchor);
  return node->open(now, deadline, State::kAnchored).value();
}

int release_token(Handle handle, curfew_report *report, bool unreported) {
  Node *node = find_node(handle);
  if (node == nullptr) [[unlikely]] {
    return bad_handle(handle);
  }
  const State state = node->load();
  const bool simple = report == nullptr && state.is_open(handle) && !state.has(State::kShared) &&
                      node->owner.load() == nullptr && state.reason() != CURFEW_REASON_TIMEOUT;
  if (!simple || !(state.stopped() || time::is_far_off(due_with_parent(*node))) ||
      !node->try_replace(state, state.bits & ~uint64_t{State::kLive})) [[unlikely]] {
    return release_slowly(*node, handle, report, unreported);
  }
  if (state.has(State::kAnchored)) {
    leave_anchor(*node->anchor);
  }
  free_node(handle);
  return to_errno(state.reason());
}

} // namespace curfew::core
