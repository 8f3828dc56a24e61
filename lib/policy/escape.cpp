#include "policy/escape.h"

#include "policy/attempt.h"

namespace curfew::policy {

constinit thread_local kernel::Atomic<Escape *> escapes{nullptr};

namespace {

// A function of its own, so that no variable that the jump could disturb is in its frame.
[[gnu::noinline]] int call_or_jump(Escape &escape, const Work &work, Attempt &attempt) {
  if (sigsetjmp(escape.target, 0) != 0) {
    return -ECANCELED; // the scope says which stop it was
  }
  escape.armed.store(true);
  const int code = work.fn(work.arg, &attempt);
  escape.armed.store(false);
  return code;
}

} // namespace

// Relaxed throughout: only this thread and its signal handlers use the list.
Escape::Escape(Kind how) : kind(how), outer(escapes.load(kernel::relaxed)) {
  std::atomic_signal_fence(std::memory_order_seq_cst);
  escapes.store(this, kernel::relaxed);
}

// Fibers share their thread's list, so this one need not be first.
Escape::~Escape() {
  Escape *inner = escapes.load(kernel::relaxed);
  if (inner == this) {
    escapes.store(outer, kernel::relaxed);
  } else {
    while (inner->outer != this) {
      inner = inner->outer;
    }
    inner->outer = outer;
  }
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

Outcome Escape::run(const Context &context) {
  fn = context.work->fn;
  Attempt attempt(context);
  const int code = call_or_jump(*this, *context.work, attempt);
  Outcome outcome = attempt.conclude(code);
  outcome.code = jumped.load() ? 0 : outcome.code;
  return outcome;
}

// Disarmed first, or the next signal could begin a second jump inside this one.
void Escape::jump() {
  armed.store(false);
  jumped.store(true);
  siglongjmp(target, 1);
}

Escape *Escape::due(Kind how) {
  Escape *escape = escapes.load(kernel::relaxed);
  while (escape != nullptr && escape->stack != core::current.stack) {
    escape = escape->outer;
  }
  if (escape == nullptr || escape->kind != how || !escape->armed.load() ||
      !escape->scope->load().stopped() || core::current.in_callback) {
    return nullptr;
  }
  const core::Node *node = core::current.top;
  if (!node->load().is_open(node->handle)) {
    return nullptr; // half-way through entering or leaving a scope
  }
  while (node != nullptr && node != escape->scope) {
    node = node->outer.load();
  }
  return node != nullptr ? escape : nullptr;
}

} // namespace curfew::policy
