// The slot behind a scope or token.
//
// Its verdict is one word, `state`, changed only by compare-and-swap: whoever sets the reason, or
// clears kLive, has won. Most nodes are private: nothing points at them but the scopes nested
// inside, which look outward for themselves. A node becomes shared when something must be told of
// its changes (a child, an observer, an fd), and from then on lives in the graph (graph.h).
#pragma once

#include "core/handle.h"
#include "core/interrupt/request.h"
#include "kernel/list.h"
#include "telemetry/copy_text.h"
#include "time/clock.h"

#include <cerrno>
#include <curfew/token.h>
#include <utility>

namespace curfew::core {

using kernel::Atomic;
using time::Deadline;
using time::Duration;

struct Node;
struct Observer;
struct Stack;

// The generation, placed as in a handle, above 16 bits of reason and 8 of flags.
struct State {
  enum Flag : uint64_t {
    kLive = 1,       // its handle is valid
    kShared = 2,     // in the graph: it expires, moves and ends only under the graph lock
    kBusy = 4,       // whoever stopped it is still telling the others, so it can't be reused yet
    kHasOptions = 8, // leaving it has more to undo than the fast path does
    kLentOut = 16, // the kernel enforces its deadline for someone else, so leaving reads the clock
    kWentIdle = 32,
  };
  static constexpr int kReasonShift = 8;

  uint64_t bits;

  static constexpr State open(Handle handle) { return {handle.generation() | kLive}; }

  constexpr bool has(uint64_t flags) const { return (bits & flags) != 0; }
  constexpr int reason() const {
    return static_cast<int>(bits >> kReasonShift & CURFEW_REASON_MAX);
  }
  constexpr bool stopped() const { return reason() != CURFEW_REASON_NONE; }
  constexpr bool is_open(Handle handle) const {
    return (bits & (Handle::kGenerationMask | kLive)) == open(handle).bits;
  }
};

constexpr int to_errno(int reason) {
  if (reason == CURFEW_REASON_NONE) {
    return 0;
  }
  return reason == CURFEW_REASON_TIMEOUT ? -ETIMEDOUT : -ECANCELED;
}

// An edge of the graph. It keeps its parent's slot from being reused.
struct Link {
  Node *parent;
  Node *child;
  kernel::ListHook<Link> sibling; // among the parent's children
  Link *next_parent;              // among the child's parents
  uint32_t index;                 // in the table of links, unless this is a Node::to_enclosing
  bool after_grace;               // the parent's stop only starts the child's grace
  Atomic<uint32_t> next_free;
};

struct alignas(64) Node {
  // Any thread, at any time. A reader without the graph lock validates by `state` afterwards.
  Atomic<uint64_t> state;
  Atomic<Deadline> deadline;

  // Written by the thread that opens it, before `state` publishes it.
  Handle handle;
  Deadline start;

  // The owning thread only. `above` is the slot that the next nested scope will use.
  Deadline effective; // right whenever the stack's attention word is clear
  Node *above;
  Node *below;
  InterruptRequest interrupt;

  char name[CURFEW_NAME_MAX]; // as `handle`; its first byte shares the cache line above
  Duration idle;              // 0 for none
  Duration grace;
  int64_t given_parent;
  const char *blocked_call; // the owning thread only
  bool cut_short;           // likewise: a call was given an answer that looks whole

  Atomic<Node *> outer;        // the enclosing scope, unless this is a shield
  Atomic<Stack *> owner;       // null for a stand-alone token
  Atomic<Deadline> inherited;  // the earliest deadline among its parents in the graph
  Atomic<Deadline> stopped_at; // never, until just after the reason is set
  Atomic<uint32_t> next_free;
  Node *next_deferred; // belongs to whoever set kBusy

  // Under the graph lock.
  Link to_enclosing;
  Link *parents;
  kernel::List<Link, &Link::sibling> children;
  Observer *observers;
  kernel::ListHook<Node> work;
  kernel::ListHook<Node> with_fd;
  Node *next_held; // among those whose fds HeldTokenFds is holding
  bool fd_held;
  bool fd_inherited; // through a fork
  bool fd_fired;
  int fd;      // 0 for none, since internal fds are above 2
  bool queued; // on a work list
  bool held;   // being ended, and not to be reused yet

  State load() const { return {state.load()}; }
  bool replace(State &expected, uint64_t desired) {
    return state.compare_exchange_strong(expected.bits, desired);
  }
  bool try_replace(State expected, uint64_t desired) { return replace(expected, desired); }
  Deadline due() const { return std::min(deadline.load(), inherited.load()); }

  // For a stopped node. If the winner hasn't written the time yet, it is about now.
  Deadline stop_time() const {
    const Deadline at = stopped_at.load();
    return at == time::kNever ? time::now() : at;
  }

  // Undoes what a life that took a slow path has left behind.
  void clear() {
    idle = 0;
    grace = 0;
    given_parent = 0;
    blocked_call = nullptr;
    cut_short = false;
    interrupt = {};
    inherited.store(time::kNever);
    stopped_at.store(time::kNever);
  }

  // Begins the next life of a cleared slot whose name has been set.
  Handle open(Deadline now, Deadline until, uint64_t flags = 0) {
    start = now;
    // Partner: every load of it. One that is meant for the last life, and gets this one's deadline,
    // must then find that life ended.
    deadline.store(until, kernel::release);
    const Handle next = handle.next();
    handle = next;
    // Partner: every load and CAS of state.
    state.store(State::open(next).bits | flags, kernel::release);
    return next;
  }

  void set_name(const char *text) { telemetry::copy_text(name, text); }
};

extern constinit SlotTable<Node> nodes;

// A cleared slot with no owner, or null.
Node *new_node();

// The slot that a handle names, whatever its generation, or null.
inline Node *find_node(Handle handle) {
  return handle.is(HandleKind::kToken) ? nodes.find(handle.index()) : nullptr;
}

} // namespace curfew::core
