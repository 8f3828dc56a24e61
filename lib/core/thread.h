// What the library keeps for each thread that uses it, from first use until the thread ends.
#pragma once

#include "core/alarm.h"
#include "core/call_timer.h"
#include "core/check_ring.h"
#include "core/interrupt/interrupter.h"
#include "core/stack.h"

#include <curfew/scope.h>

namespace curfew::core {

struct Thread {
  Stack stack;
  Atomic<Stack *> active; // its own, or a fiber's
  Parker parker;
  Alarm alarm;
  CallTimer call_timer;
  CheckRing ring;
  Interrupter interrupter;
  Atomic<bool> in_own_wait; // in a system call of the one wait's, which ends by itself
  uint32_t checks;          // that found the gate closed
  uint32_t rounds;          // since it last asked for a ring
  Deadline near;            // the coarse clock is no use for deadlines up to this
  const char *refused_call; // the last wait that gave -EDEADLK
  uint32_t index;
  bool in_use;
  Atomic<uint32_t> next_free;
};

// Kept tiny: under dlopen it comes out of the loader's small reserve of static TLS.
struct Current {
  Node *top; // of `stack`, and kept here to be one load nearer
  Stack *stack;
  Thread *thread;
  // curfew_thread_gate.alarm will be raised in time for any effective deadline from this one on.
  Deadline covered;
  bool in_callback; // of a loop
};

extern constinit thread_local Current current __attribute__((tls_model("initial-exec")));

inline bool in_scope() { return current.top != nullptr && current.top != &current.stack->base; }

inline constexpr uint32_t kLowered = 0;
inline constexpr uint32_t kRaised = 1;

// Lets curfew_check pass without a call for as long as `*alarm` is zero.
inline void open_gate(const uint32_t *alarm, Deadline covered) {
  curfew_thread_gate.alarm = alarm;
  current.covered = covered;
}

// Sends every curfew_check to the slow path. Needed before anything that may lower the ring's word.
inline void close_gate() { open_gate(&kRaised, time::kLongAgo); }

// After a change to the innermost scope, or to its request. Returns 0 or -errno.
inline int follow_interrupt_request() {
  Interrupter &interrupter = current.thread->interrupter;
  const bool concerned = current.top->interrupt || interrupter.is_following();
  return concerned ? interrupter.follow(*current.thread) : 0;
}

// Makes `stack` the attached thread's current one. False if another thread has it.
bool switch_stack(Stack &stack);

// Makes every thread look at its scopes and the clock again. Returns how many were asleep.
int poke_all_threads();

kernel::Result<Thread *> attach_thread();

inline kernel::Result<Thread *> this_thread() {
  return current.thread != nullptr ? current.thread : attach_thread();
}

} // namespace curfew::core
