// Every stack of scopes that there has ever been, for those who look at them from outside.
#pragma once

#include "kernel/atomic.h"

namespace curfew::core {

struct Stack;

// Stacks are never freed, so none ever leaves the list.
struct StackListing {
  kernel::Atomic<Stack *> next;
  // The kernel's id of the thread whose own stack it is, or that is running its fiber; or 0.
  kernel::Atomic<int> thread;
  kernel::Atomic<bool> of_thread; // not a fiber's
  bool listed;
};

extern constinit kernel::Atomic<Stack *> first_stack;

// For a stack that is about to be used. It may be in the list already. `thread` is 0 for a fiber.
void list_stack(Stack &stack, int thread);

} // namespace curfew::core
