#include "core/stack_list.h"

#include "core/layout.h"
#include "core/thread.h"
#include "kernel/fork.h"
#include "kernel/syscall.h"

#include <pthread.h>

namespace curfew::core {

constinit kernel::Atomic<Stack *> first_stack{nullptr};

// It is in this file because a static link keeps this one whenever it has a stack.
extern "C" [[gnu::visibility("hidden"), gnu::used]] const Layout curfew_layout{
    .version = Layout::kVersion,
    .size = sizeof(Layout),
    .first_stack = &first_stack,
    .virtual_clock = &time::virtual_clock,
    .next_stack = offsetof(Stack, listing) + offsetof(StackListing, next),
    .thread = offsetof(Stack, listing) + offsetof(StackListing, thread),
    .fiber = offsetof(Stack, fiber),
    .base = offsetof(Stack, base),
    .node_size = sizeof(Node),
    .state = offsetof(Node, state),
    .handle = offsetof(Node, handle),
    .above = offsetof(Node, above),
    .outer = offsetof(Node, outer),
    .owner = offsetof(Node, owner),
    .start = offsetof(Node, start),
    .deadline = offsetof(Node, deadline),
    .inherited = offsetof(Node, inherited),
    .parent = offsetof(Node, parent),
    .idle = offsetof(Node, idle),
    .name = offsetof(Node, name),
    .name_size = sizeof(Node::name),
    .live_mask = State::kLive,
    .generation_mask = Handle::kGenerationMask,
    .reason_mask = uint64_t{CURFEW_REASON_MAX} << State::kReasonShift,
    .stopped_at = offsetof(Node, stopped_at)};

static_assert(CURFEW_NOTE_TYPE == 1);
asm(R"(
    .pushsection .note.libcurfew, "a", %note
    .balign 4
    .long 2f - 1f, 4, 1
1:  .asciz ")" CURFEW_NOTE_OWNER R"("
2:  .balign 4
    .long curfew_layout - .
    .popsection
)");

namespace {

// Only the thread that forked is in the child, and under a new id.
[[gnu::constructor(kernel::kForkThreads)]] void register_stack_list_fork_handler() {
  pthread_atfork(nullptr, nullptr, [] {
    for (Stack *stack = first_stack.load(); stack != nullptr; stack = stack->listing.next.load()) {
      if (current.thread != nullptr &&
          (stack == current.stack || stack == &current.thread->stack)) {
        stack->listing.thread.store(kernel::sys_int(SYS_gettid));
      } else if (stack->listing.thread.load() != 0) {
        stack->listing.thread.store(0);
      }
    }
  });
}

} // namespace

void list_stack(Stack &stack, int thread) {
  stack.listing.thread.store(thread);
  stack.listing.of_thread.store(thread != 0);
  if (std::exchange(stack.listing.listed, true)) {
    return;
  }
  Stack *first = first_stack.load();
  do {
    stack.listing.next.store(first);
  } while (!first_stack.compare_exchange_weak(first, &stack));
}

} // namespace curfew::core
