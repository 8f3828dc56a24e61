#include "core/verdict.h"

#include "core/graph.h"
#include "core/stack.h"
#include "core/token_fd.h"

#include <curfew/scope.h>

namespace curfew::core {
namespace {

struct Stop {
  int reason = CURFEW_REASON_NONE;
  Deadline at = time::kNever;
  uint64_t flags = 0;
};

// While a move is under way, the deadline that it is replacing. That was still to come when the
// move began, so a signal handler, which can't wait for the lock, may trust any earlier deadline.
constinit Atomic<Deadline> moving_from{time::kNever};

// The deadline that the caller may act on, if it has passed.
Deadline due_for(const Node &node, State state, Caller caller) {
  if (caller == Caller::kThread || !state.has(State::kShared)) {
    return node.due();
  }
  // The handler has read the clock already, so a move that begins after this look finds it too
  // late.
  const Deadline doubtful = moving_from.load();
  const Deadline due = node.due();
  return due < doubtful ? due : time::kNever;
}

// Visits a node and its visible enclosing scopes, from the inside out. Their owner may be leaving
// and reusing them meanwhile; what was seen holds only if the first is still open afterwards.
template <class Visit> void for_each_visible(Node &innermost, Visit visit) {
  Node *node = &innermost;
  for (int depth = 0; node != nullptr && depth < CURFEW_DEPTH_MAX; ++depth) {
    visit(*node);
    node = node->outer.load();
  }
}

// The deciding step. kBusy keeps the slot from being reused while the winner still writes to it.
bool claim(Node &node, State seen, Stop stop) {
  const uint64_t reason = static_cast<uint64_t>(stop.reason) << State::kReasonShift;
  if (!node.replace(seen, seen.bits | reason | stop.flags | State::kBusy)) {
    return false;
  }
  node.stopped_at.store(stop.at);
  return true;
}

// Stops a node if its state is still `seen`.
bool try_stop(Node &node, State seen, Stop stop, Caller caller) {
  if (seen.has(State::kShared) && caller == Caller::kThread) {
    ObserverQueue due;
    const graph::Guard guard;
    if (!claim(node, seen, stop)) {
      return false;
    }
    graph::announce(node, stop.reason == CURFEW_REASON_TIMEOUT ? nullptr : &due);
    graph::finish_stop(node);
    run_observers(due);
    return true;
  }
  if (!claim(node, seen, stop)) {
    return false;
  }
  poke_owner(node);
  for (State state = node.load(); !state.has(State::kShared);) {
    if (node.replace(state, state.bits & ~uint64_t{State::kBusy})) {
      return true;
    }
  }
  graph::announce_without_waiting(node);
  return true;
}

// Expires whichever life the slot is in, if that life's deadline is really not after `now`.
void try_expire(Node &node, Deadline now, Caller caller) {
  const State state = node.load();
  if (!state.has(State::kLive) || state.stopped()) {
    return;
  }
  if (!state.has(State::kShared) || caller == Caller::kSignalHandler) {
    // Moving a deadline shares the node first, so this can't act on an outdated one.
    if (const Deadline due = due_for(node, state, caller); due <= now) {
      try_stop(node, state, {.reason = CURFEW_REASON_TIMEOUT, .at = due}, caller);
    }
  } else {
    const graph::Guard guard;
    if (node.load().bits == state.bits && node.due() <= now) {
      graph::expire(node);
    }
  }
}

// Whoever has seen a stop may act on it at once, so its dependants must have heard by then.
void help_announce(Node &node, State seen, Caller caller) {
  poke_owner(node);
  if (seen.has(State::kShared) && caller == Caller::kThread) {
    const graph::Guard guard;
    if (node.load().bits == seen.bits) {
      graph::announce(node);
    }
  }
}

// The earliest stop and the earliest deadline among a node and its enclosing scopes.
struct Survey {
  Stop stop;
  Node *next_due = nullptr;
  Deadline due = time::kNever;
};

Survey survey(Node &innermost, Caller caller) {
  Survey found;
  for_each_visible(innermost, [&](Node &node) {
    const State state = node.load();
    if (state.stopped()) {
      if (const Deadline at = node.stop_time(); at <= found.stop.at) {
        found.stop = {.reason = state.reason(), .at = at};
      }
    } else if (const Deadline due = due_for(node, state, caller); due <= found.due) {
      found.next_due = &node;
      found.due = due;
    }
  });
  return found;
}

} // namespace

int settle(Handle handle, Deadline now, Caller caller) {
  Node *node = find_node(handle);
  while (node != nullptr) {
    const State state = node->load();
    if (!state.is_open(handle)) {
      break;
    }
    if (state.stopped()) {
      if (state.has(State::kBusy)) {
        help_announce(*node, state, caller);
      }
      return state.reason();
    }
    const Survey found = survey(*node, caller);
    const bool any_stopped = found.stop.reason != CURFEW_REASON_NONE;
    if (found.next_due != nullptr && (any_stopped ? found.due < found.stop.at : found.due <= now)) {
      try_expire(*found.next_due, found.due, caller);
    } else if (any_stopped) {
      try_stop(*node, state, found.stop, caller);
    } else if (node->load().bits == state.bits) {
      return CURFEW_REASON_NONE;
    }
  }
  return bad_handle(handle);
}

namespace {

int stop_once(Handle handle, Stop stop, Caller caller) {
  for (;;) {
    if (const int earlier = settle(handle, stop.at, caller)) {
      return earlier < 0 ? earlier : -EALREADY;
    }
    Node &node = *find_node(handle);
    const State state = node.load();
    if (state.is_open(handle) && !state.stopped() && try_stop(node, state, stop, caller)) {
      return 0;
    }
  }
}

} // namespace

int cancel(Handle handle, int reason, Caller caller) {
  return stop_once(handle, {.reason = reason, .at = time::now()}, caller);
}

void stop_idle(Handle scope, Deadline at, Caller caller) {
  stop_once(scope, {.reason = CURFEW_REASON_TIMEOUT, .at = at, .flags = State::kWentIdle}, caller);
}

kernel::Result<Deadline> effective_deadline(Handle handle) {
  Node *node = find_node(handle);
  if (node != nullptr && node->load().is_open(handle)) {
    const Survey found = survey(*node, Caller::kThread);
    if (node->load().is_open(handle)) {
      return std::min(found.due, found.stop.at);
    }
  }
  return kernel::Error{bad_handle(handle)};
}

int move_deadline(Handle handle, Deadline to) {
  const graph::Guard guard;
  Node *node = graph::share(handle);
  if (node == nullptr) {
    return bad_handle(handle);
  }
  const Deadline from = node->due();
  const auto can_move = [&] {
    if (!node->load().stopped() && from <= time::now()) {
      graph::expire(*node);
    }
    return !node->load().stopped();
  };
  if (!can_move()) {
    return -EALREADY;
  }
  // Whoever acts on the old deadline without the lock is told first. The move then stands only if
  // that deadline still hasn't come.
  moving_from.store(from);
  const HeldTokenFds held(*node, to);
  const bool moved = can_move();
  if (moved) {
    node->deadline.store(to);
    graph::announce(*node);
  }
  moving_from.store(time::kNever);
  return moved ? 0 : -EALREADY;
}

} // namespace curfew::core
