// The slot behind a scope or token.
//
// Its verdict is one word, `state`, changed only by compare-and-swap: whoever sets the reason, or
// clears kLive, has won. Most nodes are private: they look up at their enclosing scope and at one
// parent for themselves, and nobody tells them anything. A node becomes shared when something must
// be told of its changes (a child, an observer, an fd), and from then on lives in the graph
// (graph.h).
#pragma once

#include "core/family.h"
#include "core/handle.h"
#include "core/interrupt/request.h"
#include "core/thread_cache.h"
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
struct TokenFd;

// The generation, placed as in a handle, above 16 bits of reason and 8 of flags.
struct State {
  enum Flag : uint64_t {
    kLive = 1,       // its handle is valid
    kShared = 2,     // in the graph: it expires, moves and ends only under its family's lock
    kBusy = 4,       // stopped without that lock, and its errand has yet to tell the others
    kHasOptions = 8, // leaving it has more to undo than the fast path does
    kLentOut = 16, // the kernel enforces its deadline for someone else, so leaving reads the clock
    kWentIdle = 32,
    kAnchored = 64,  // it was born with a parent to look up at
    kGateOpen = 128, // see token_gate.h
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
  constexpr bool is_running(Handle handle) const { return is_open(handle) && !stopped(); }
  constexpr uint64_t stopped_for(int why) const {
    return bits | static_cast<uint64_t>(why) << kReasonShift;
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
  static constexpr uint32_t kInNode = UINT32_MAX;

  Node *parent;
  Node *child;
  kernel::ListHook<Link> sibling; // among the parent's children
  Link *next_parent;              // among the child's parents
  uint32_t index;                 // in the table of links, or kInNode
  bool after_grace;               // the parent's stop only starts the child's grace
  Atomic<uint32_t> next_free;
};

// What stands in the graph for all the private children that one thread has made of one parent, so
// that they come and go without writing to it. It too keeps the parent's slot. See anchor.h.
struct alignas(64) Anchor {
  Atomic<uint64_t> state;
  Node *parent;
  Stack *stack; // of those children, if they are scopes
  kernel::ListHook<Anchor> sibling;
  Errand removal;
  uint32_t index;
  Atomic<uint32_t> next_free;
};

struct alignas(64) Node {
  // Any thread, at any time. A reader without the lock validates by `state` afterwards.
  Atomic<uint64_t> state;
  Atomic<Deadline> deadline;

  // Written by the thread that opens it, before `state` publishes it.
  Handle handle;
  Deadline start;

  // The owning thread only. `above` is the slot that the next nested scope will use; another thread
  // may follow it towards a scope that it then finds still open.
  Deadline effective; // right whenever the stack hasn't been poked
  Atomic<Node *> above;
  Node *below;
  InterruptRequest interrupt;

  char name[CURFEW_NAME_MAX]; // as `handle`; its first byte shares the cache line above

  Atomic<Node *> outer;        // the enclosing scope, unless this is a shield
  Atomic<Node *> parent;       // the one that it looks up at, for as long as it is private
  Anchor *anchor;              // on that parent; given up by whoever ends or shares this node
  Atomic<Stack *> owner;       // null for a stand-alone token
  Atomic<Deadline> inherited;  // the earliest deadline among its parents in the graph
  Atomic<Deadline> stopped_at; // never, until just after the reason is set
  int64_t given_parent;
  // The owning thread only: the outermost stopped scope that it sees, once it knows of one.
  Node *cause;

  Duration idle; // 0 for none
  Duration grace;
  const char *blocked_call; // the owning thread only
  bool cut_short;           // likewise: a call was given an answer that looks whole
  Atomic<uint32_t> next_free;
  Errand announcement; // belongs to whoever set kBusy

  // Under its family's lock.
  Member member;
  Link to_enclosing;
  Link to_parent;
  Link *parents;
  kernel::List<Link, &Link::sibling> children;
  kernel::List<Anchor, &Anchor::sibling> anchors;
  Observer *observers;
  TokenFd *fd;
  int64_t gate_timer;
  kernel::ListHook<Node> work;
  uint32_t awaited_parents; // while a deadline is being put off
  bool queued;              // on a work list
  bool marked;              // during one walk
  bool held;                // being ended, and not to be reused yet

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

  // Until the winner has written it, the slot can't be used again.
  bool awaits_stop_time() const { return load().stopped() && stopped_at.load() == time::kNever; }
  void set_stop_time(Deadline at) {
    // Partner: every load of it.
    stopped_at.store(std::min(at, Deadline{time::kNever.ns - 1}), kernel::release);
  }

  // Undoes what an ended life that took a slow path has left behind. As in `open`, the releases
  // are for a reader who is late for that life, and must then find it ended.
  void clear() {
    state.store(handle.generation(), kernel::release);
    parent.store(nullptr, kernel::release);
    inherited.store(time::kNever, kernel::release);
    stopped_at.store(time::kNever, kernel::release);
    given_parent = 0;
    cause = nullptr;
    idle = 0;
    grace = 0;
    blocked_call = nullptr;
    cut_short = false;
    interrupt = {};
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
extern constinit SlotTable<Link> links;
extern constinit SlotTable<Anchor> anchors;

// Another slot, in place of a free one that a canceller has yet to finish writing to.
[[gnu::cold]] SlotTable<Node>::Taken take_other_node(uint32_t unfinished);

// A cleared slot with no owner, or null.
[[gnu::always_inline]] inline Node *new_node() {
  auto taken = take_slot(nodes, &ThreadCache::nodes);
  if (taken.slot != nullptr && taken.slot->awaits_stop_time()) [[unlikely]] {
    taken = take_other_node(taken.index);
  }
  Node *node = taken.slot;
  if (node != nullptr) {
    node->handle = Handle::make(HandleKind::kToken, taken.index, node->handle.generation());
    node->clear();
    node->outer.store(nullptr, kernel::release); // as in `clear`
    node->owner.store(nullptr, kernel::release);
    node->above.store(nullptr, kernel::release);
    node->below = nullptr;
  }
  return node;
}

// Gives back the slot of an ended node, unless its generations have run out.
inline void free_node(Handle last_used) {
  if (!last_used.is_last()) [[likely]] {
    give_slot(nodes, &ThreadCache::nodes, last_used.index());
  }
}

// The slot that a handle names, whatever its generation, or null.
inline Node *find_node(Handle handle) {
  return handle.is(HandleKind::kToken) ? nodes.find(handle.index()) : nullptr;
}

} // namespace curfew::core
