#include "core/token_gate.h"

#include "core/announce.h"
#include "core/graph.h"

namespace curfew::core {
namespace {

// Checks are exact as long as the library's thread is late by less than this.
constexpr Duration kGateLead = 25 * time::kMillisecond;

constinit Atomic<const ObserverHost *> gate_host{nullptr};

void deadline_is_near(void *token) {
  const Handle handle{reinterpret_cast<uint64_t>(token)};
  Node &node = *find_node(handle);
  for (State state = node.load(); state.is_open(handle) && state.has(State::kGateOpen);) {
    node.replace(state, state.bits & ~uint64_t{State::kGateOpen});
  }
}

} // namespace

int open_token_gate(Handle token, curfew_token_gate &gate, const ObserverHost &host) {
  gate_host.store(&host);
  FamilyGuard guard;
  Node *node = graph::share(guard, token);
  if (node == nullptr) {
    return bad_handle(token);
  }
  graph::expire_if_due(*node);
  if (const State state = node->load(); state.stopped()) {
    return to_errno(state.reason());
  }
  const Deadline closes_at = node->due() + -kGateLead;
  if (time::has_come(closes_at)) {
    return -EAGAIN;
  }
  // The flag is set before its timer can fire, and before the look at which clock is in force.
  const State was{node->state.fetch_or(State::kGateOpen)};
  int64_t timer = time::is_frozen() || was.stopped() ? -EAGAIN : 0;
  if (timer == 0 && !was.has(State::kGateOpen) && closes_at != time::kNever) {
    stop_gate_timer(*node);
    timer = host.start_timer(closes_at, deadline_is_near, token);
    node->gate_timer = std::max<int64_t>(timer, 0);
  }
  if (timer < 0) {
    close_token_gate(*node);
    return static_cast<int>(timer);
  }
  gate = {.word = reinterpret_cast<const uint64_t *>(&node->state),
          .open = was.bits | State::kGateOpen};
  return 0;
}

void close_token_gates() {
  if (gate_host.load() != nullptr) {
    nodes.for_each(close_token_gate);
  }
}

void stop_gate_timer(Node &node) {
  if (const int64_t timer = std::exchange(node.gate_timer, 0)) {
    gate_host.load()->stop_timer(timer);
  }
}

} // namespace curfew::core
