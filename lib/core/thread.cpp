#include "core/thread.h"

#include "core/backend.h"
#include "core/scope.h"
#include "kernel/exit_hook.h"
#include "kernel/fork.h"
#include "kernel/syscall.h"

#include <pthread.h>

__thread curfew_check_gate curfew_thread_gate = {&curfew::core::kLowered, &curfew::core::kLowered};

namespace curfew::core {

constinit thread_local Current current{nullptr, nullptr, nullptr, time::kNever, false};

namespace {

constinit SlotTable<Thread> threads;

void close_fds(Thread &thread, bool forked) {
  thread.alarm = Alarm();
  thread.ring = CheckRing();
  thread.parker.close_bell(forked);
  thread.checks = 0;
  thread.rounds = 0;
}

void retire(Thread &thread) {
  thread.in_use = false;
  thread.interrupter.end_of_thread();
  thread.call_timer.end_of_thread();
  close_fds(thread, false);
  threads.release(thread.index);
}

void on_thread_exit(void *value) {
  auto &thread = *static_cast<Thread *>(value);
  switch_stack(thread.stack);
  dismantle(thread.stack);
  current = {nullptr, nullptr, nullptr, time::kNever, false};
  curfew_thread_gate = {&kLowered, &kLowered};
  retire(thread);
}

constinit kernel::ExitHook thread_exit(on_thread_exit);

// Every bell, timer and ring is still the parent's. The scopes of the threads that didn't come
// along stay open, since the child may hold their handles.
void in_forked_child() {
  close_gate();
  threads.for_each([](Thread &thread) {
    if (thread.in_use) {
      close_fds(thread, true);
      thread.call_timer.after_fork(&thread == current.thread);
      thread.stack.attention.store(Stack::kPoked); // the clock may have been frozen
    }
  });
}

[[gnu::constructor(kernel::kForkThreads)]] void register_fork_handler() {
  pthread_atfork(nullptr, nullptr, in_forked_child);
}

} // namespace

void poke_call_timer(CallTimer &timer) { timer.poke(); }
void poke_interrupter(Interrupter &interrupter) { interrupter.poke(); }

bool switch_stack(Stack &stack) {
  if (&stack == current.stack) {
    return true;
  }
  if (stack.fiber != nullptr && stack.fiber->running.exchange(true)) {
    return false;
  }
  if (current.stack != nullptr) {
    current.stack->top = current.top;
  }
  if (current.stack != nullptr && current.stack->fiber != nullptr) {
    current.stack->listing.thread.store(0, kernel::relaxed); // no partner: it is only ever shown
    current.stack->fiber->running.store(false, kernel::release); // partner: the exchange above
  }
  if (stack.fiber != nullptr) {
    stack.listing.thread.store(current.thread->stack.listing.thread.load(), kernel::relaxed);
  }
  current.stack = &stack;
  current.top = stack.top;
  curfew_thread_gate.attention = reinterpret_cast<const uint32_t *>(&stack.attention);
  current.thread->active.store(&stack);
  if (current.top->effective < current.covered || time::is_frozen()) {
    close_gate();
  }
  follow_interrupt_request();
  return true;
}

int poke_all_threads() {
  int asleep = 0;
  threads.for_each([&](Thread &thread) {
    if (Stack *stack = thread.active.load()) {
      asleep += thread.parker.is_asleep() || thread.call_timer.is_running() ? 1 : 0;
      stack->poke();
    }
  });
  return asleep;
}

kernel::Result<Thread *> attach_thread() {
  const auto [thread, index] = threads.acquire();
  if (thread == nullptr) {
    return kernel::Error{-ENOMEM};
  }
  thread->index = index;
  std::construct_at(&thread->alarm);
  thread->call_timer.start_of_thread();
  std::construct_at(&thread->ring);
  thread->interrupter.start_of_thread();
  thread->stack.init(thread->parker);
  list_stack(thread->stack, kernel::sys_int(SYS_gettid));
  thread->in_use = true;
  int error = honour_backend_choice(*thread);
  if (error == 0) {
    error = thread_exit.arm(thread);
  }
  if (error != 0) {
    retire(*thread);
    return kernel::Error{error};
  }
  current.thread = thread;
  switch_stack(thread->stack);
  return thread;
}

} // namespace curfew::core
