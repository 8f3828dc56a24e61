#include "core/token.h"

#include "core/ending.h"
#include "core/graph.h"
#include "core/scope_events.h"
#include "core/verdict.h"
#include "kernel/sized.h"

#include <span>

namespace curfew::core {

int64_t new_token(Deadline now, Deadline deadline, const curfew_token_opts &options) {
  Node *node = new_node();
  if (node == nullptr) {
    return -ENOMEM;
  }
  node->set_name(options.name);
  if (options.parent_count == 0) {
    return node->open(now, deadline).value();
  }
  const graph::Guard guard;
  Link *links = nullptr;
  for (const curfew_token parent : std::span(options.parents, options.parent_count)) {
    if (const int error = parent == 0 ? 0 : graph::prepare_link(Handle::from(parent), links)) {
      graph::discard_links(links);
      nodes.recycle(node->handle);
      return error;
    }
  }
  const Handle handle = node->open(now, deadline);
  graph::share(handle);
  graph::attach_links(*node, links);
  return handle.value();
}

int release_token(Handle handle, curfew_report *report, bool unreported) {
  Node *node = find_node(handle);
  if (node == nullptr || !node->load().is_open(handle)) {
    return bad_handle(handle);
  }
  if (node->owner.load() != nullptr) {
    return node->load().is_open(handle) ? -EINVAL : -ESTALE;
  }
  if (node->due() != time::kNever) {
    settle(handle, time::now());
  }
  const State sealed = seal(*node, handle);
  if (!sealed.has(State::kLive)) {
    return -ESTALE;
  }
  if (report != nullptr) {
    kernel::write_report(report, describe(*node, sealed));
  }
  std::optional<FinishEvent> event;
  if (sealed.reason() == CURFEW_REASON_TIMEOUT && telemetry::active() && !unreported) {
    event.emplace(*node, sealed);
  }
  if (finish_ending(*node, sealed)) {
    nodes.recycle(handle);
  }
  if (event) {
    event->emit_for_token();
  }
  return to_errno(sealed.reason());
}

} // namespace curfew::core
