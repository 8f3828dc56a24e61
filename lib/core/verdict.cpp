#include "core/verdict.h"

#include "core/announce.h"
#include "core/graph.h"
#include "core/stack.h"

#include <curfew/scope.h>

namespace curfew::core {
namespace {

struct Stop {
  int reason = CURFEW_REASON_NONE;
  Deadline at = time::kNever;
  uint64_t flags = 0;
};

// The deadline that the caller may act on, if it has passed.
Deadline due_for(const Node &node, State state, Caller caller) {
  if (caller != Caller::kSignalHandler || !state.has(State::kShared)) {
    return node.due();
  }
  // The handler has read the clock already, so a move that begins after this look finds it too
  // late.
  const Family *family = node.member.family.load();
  const Deadline doubtful = family != nullptr ? family->moving_from.load() : time::kNever;
  const Deadline due = node.due();
  return due < doubtful ? due : time::kNever;
}

// The deciding step for a private node. The winner keeps the slot from being reused until it has
// written the time, and by then the owner's attention is raised too.
[[gnu::always_inline]] inline bool claim_private(Node &node, State seen, uint64_t stopped,
                                                 Deadline at, bool poke) {
  Stack *owner = poke ? node.owner.load() : nullptr;
  if (!node.try_replace(seen, stopped)) {
    return false;
  }
  if (owner != nullptr) {
    owner->attention.store(Stack::kPoked);
  }
  node.set_stop_time(at);
  if (owner != nullptr) {
    owner->rouse();
  }
  return true;
}

bool stop_under_lock(Node &node, State seen, Stop stop) {
  FamilyGuard guard(node.member);
  // A deadline may have been moved to before the stop while this waited.
  if (!guard || node.due() < stop.at) {
    return false;
  }
  graph::begin_announcing(node);
  if (!node.try_replace(seen, seen.stopped_for(stop.reason) | stop.flags)) {
    return false;
  }
  node.set_stop_time(stop.at);
  ObserverQueue due;
  graph::announce(node, stop.reason == CURFEW_REASON_TIMEOUT ? nullptr : &due);
  run_observers(guard, due);
  return true;
}

// Stops a node if its state is still `seen`.
bool try_stop(Node &node, State seen, Stop stop, Caller caller) {
  const uint64_t stopped = seen.stopped_for(stop.reason) | stop.flags;
  if (!seen.has(State::kShared)) {
    return claim_private(node, seen, stopped, stop.at, caller != Caller::kReviewer);
  }
  if (caller != Caller::kSignalHandler) {
    return stop_under_lock(node, seen, stop);
  }
  if (!node.try_replace(seen, stopped | State::kBusy)) {
    return false;
  }
  node.set_stop_time(stop.at);
  poke_owner(node);
  graph::announce_without_waiting(node);
  return true;
}

// Expires whichever life the slot is in, if that life's deadline is really not after `now`. A
// parent that has ended still has a deadline for as long as it is in the graph.
void try_expire(Node &node, Deadline now, Caller caller) {
  const State state = node.load();
  if (!state.has(State::kLive | State::kShared) || state.stopped()) {
    return;
  }
  if (!state.has(State::kShared) || caller == Caller::kSignalHandler) {
    // Moving a deadline shares the node first, so this can't act on an outdated one.
    if (const Deadline due = due_for(node, state, caller); due <= now) {
      try_stop(node, state, {.reason = CURFEW_REASON_TIMEOUT, .at = due}, caller);
    }
  } else if (const FamilyGuard guard(node.member);
             guard && node.load().bits == state.bits && node.due() <= now) {
    graph::expire(node);
  }
}

// Whoever has seen a stop may act on it at once, so its dependants must have heard by then.
void await_announcement(Node &node, State seen, Caller caller) {
  const bool busy = seen.has(State::kBusy);
  if (busy || node.stopped_at.load() == time::kNever) {
    poke_owner(node);
  }
  const Family *family = seen.has(State::kShared) ? node.member.family.load() : nullptr;
  if (caller == Caller::kSignalHandler || family == nullptr) {
    return;
  }
  if (busy || family->announcing.load()) {
    const FamilyGuard guard(node.member);
    if (guard && node.load().has(State::kBusy)) {
      graph::begin_announcing(node);
      graph::announce(node);
    }
  }
}

// The earliest stop and the earliest deadline among some nodes. On a tie the last one counts.
struct Survey {
  Stop stop;
  Node *next_due = nullptr;
  Deadline due = time::kNever;

  // A deadline has come at its own instant, so it beats a cancel at that instant.
  bool expires_first() const {
    return due < stop.at || (due == stop.at && stop.reason != CURFEW_REASON_TIMEOUT);
  }

  // Returns whether the node has stopped.
  bool add(Node &node, Caller caller) {
    const State state = node.load();
    if (state.stopped()) {
      if (const Deadline at = node.stop_time(); at <= stop.at) {
        stop = {.reason = state.reason(), .at = at};
      }
    } else if (const Deadline its = due_for(node, state, caller); its <= due) {
      next_due = &node;
      due = its;
    }
    return state.stopped();
  }
};

// Of a node, its visible enclosing scopes and the parents that they look up at, as far as the first
// that has stopped. Their owner may be leaving and reusing them meanwhile; what was seen holds only
// if the first is still open afterwards.
Survey survey(Node &innermost, Caller caller) {
  Survey found;
  Node *node = &innermost;
  for (int depth = 0; node != nullptr && depth < CURFEW_DEPTH_MAX; ++depth) {
    Node *parent = node->parent.load();
    Survey with_node = found;
    if (with_node.add(*node, caller)) {
      return with_node;
    }
    if (parent != nullptr) {
      with_node.add(*parent, caller);
      if (node->parent.load() != parent) {
        continue; // it has been shared, and the parent's slot may be anyone's by now
      }
    }
    found = with_node;
    node = node->outer.load();
  }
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
      await_announcement(*node, state, caller);
      return state.reason();
    }
    const Survey found = survey(*node, caller);
    const bool any_stopped = found.stop.reason != CURFEW_REASON_NONE;
    if (found.next_due != nullptr && (any_stopped ? found.expires_first() : found.due <= now)) {
      const bool reviewed = caller == Caller::kReviewer && found.next_due != node;
      try_expire(*found.next_due, found.due, reviewed ? Caller::kThread : caller);
    } else if (any_stopped) {
      try_stop(*node, state, found.stop, caller);
    } else if (node->load().bits == state.bits) {
      return CURFEW_REASON_NONE;
    }
  }
  return bad_handle(handle);
}

int settle_now(Handle handle) {
  const Node *node = find_node(handle);
  const bool running = node != nullptr && node->load().is_running(handle);
  const bool nested = running && node->outer.load() != nullptr;
  const bool far_off = nested && time::is_far_off(*effective_deadline(handle));
  return settle(handle, running && !far_off ? time::now() : time::kLongAgo);
}

namespace {

[[gnu::noinline]] int stop_once(Handle handle, int reason, Deadline at, uint64_t flags,
                                Caller caller) {
  const Stop stop{.reason = reason, .at = at, .flags = flags};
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
  Node *node = find_node(handle);
  const Deadline now = time::now();
  if (node != nullptr) [[likely]] {
    const State state = node->load();
    const bool alone = !state.has(State::kShared) && node->outer.load() == nullptr;
    if (state.is_running(handle) && alone && due_with_parent(*node) > now &&
        claim_private(*node, state, state.stopped_for(reason), now, true)) [[likely]] {
      return 0;
    }
  }
  return stop_once(handle, reason, now, 0, caller);
}

void stop_idle(Handle scope, Deadline at, Caller caller) {
  stop_once(scope, CURFEW_REASON_TIMEOUT, at, State::kWentIdle, caller);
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
  FamilyGuard guard;
  Node *node = graph::share(guard, handle);
  return node != nullptr ? graph::move(*node, to) : bad_handle(handle);
}

} // namespace curfew::core
