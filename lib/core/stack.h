// A stack of scopes, and the slots that it keeps for them.
#pragma once

#include "core/node.h"
#include "core/parker.h"
#include "core/stack_list.h"

namespace curfew::core {

class CallTimer;
class Interrupter;
struct FiberStack;

void poke_call_timer(CallTimer &timer);
void poke_interrupter(Interrupter &interrupter);

// Stacks are never freed, so a stale pointer to one can be poked.
struct Stack {
  enum : uint32_t {
    kPoked = 1,   // something may have changed; anyone may set this
    kStopped = 2, // nothing has since the owner looked, and found a visible scope stopped
  };
  // Zero means that no visible scope has stopped, and every Node::effective is right. Only the
  // owner clears it. The inline curfew_check reads it as a plain uint32_t.
  Atomic<uint32_t> attention;
  uint32_t slots; // in the list that starts at base.above, in use or not
  Node *top;      // while no thread has it as its current stack; otherwise see Current::top
  Atomic<Parker *> parker;           // where its owner sleeps
  Atomic<CallTimer *> call_timer;    // while its owner is in a call that only a signal can end
  Atomic<Interrupter *> interrupter; // while its innermost scope is watched by one
  uint64_t identity; // even, and never that of an earlier thread or fiber with this address
  FiberStack *fiber; // itself, unless it is a thread's own
  StackListing listing;
  Node base; // stands for "no scope": its handle is 0 and its deadline is never

  void init(Parker &sleeper) {
    static constinit Atomic<uint64_t> last_identity{0};
    identity = last_identity.fetch_add(2) + 2;
    attention.store(0);
    interrupter.store(nullptr);
    parker.store(&sleeper);
    top = &base;
    base.effective = time::kNever;
  }

  bool needs_attention() const { return attention.load() != 0; }

  // Makes the owner look at its scopes again. Async-signal-safe, apart from errno.
  void poke() {
    attention.store(kPoked);
    rouse();
  }

  // The second half of that: ends whatever keeps the owner from seeing the word.
  void rouse() {
    wake();
    if (CallTimer *timer = call_timer.load()) {
      poke_call_timer(*timer);
    }
    if (Interrupter *watcher = interrupter.load()) {
      poke_interrupter(*watcher);
    }
  }

  // Makes the owner look again at whatever it is waiting for.
  void wake() const { parker.load()->wake(); }
};

// The stack of a fiber, which has a parker of its own for the waits that don't block its thread.
struct FiberStack : Stack, Parker {
  // Suspends the fiber until it is woken, or `until`. Returns 0, or what the wait must return.
  // Null if every wait blocks the thread.
  int (*suspend)(FiberStack &, Deadline until);
  bool can_yield; // otherwise `suspend` only arranges the resumption, and gives -EINPROGRESS
  Atomic<bool> running;
};

static_assert(sizeof(Atomic<uint32_t>) == sizeof(uint32_t));

inline void poke_owner(const Node &node) {
  if (Stack *owner = node.owner.load()) {
    owner->poke();
  }
}

} // namespace curfew::core
