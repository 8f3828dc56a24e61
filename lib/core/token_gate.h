// A token's gate: its state word, lent to code that can't afford a call for each check.
//
// kGateOpen is set in that word while the token is running and its deadline is far off. A stop, the
// token's end, a move, a change of clock and a timer shortly before the deadline each change it.
#pragma once

#include "core/observer.h"

namespace curfew::core {

// Returns what curfew_token_open_gate does.
int open_token_gate(Handle token, curfew_token_gate &gate, const ObserverHost &host);

// Async-signal-safe.
inline void close_token_gate(Node &node) {
  if (node.load().has(State::kGateOpen)) {
    node.state.fetch_and(~uint64_t{State::kGateOpen});
  }
}

// For a change of clock.
void close_token_gates();

// For a node's end, under its lock.
void stop_gate_timer(Node &node);

// For a forked child, which has no timers.
inline void forget_token_gate(Node &node) {
  close_token_gate(node);
  if (node.gate_timer != 0) {
    node.gate_timer = 0;
  }
}

} // namespace curfew::core
