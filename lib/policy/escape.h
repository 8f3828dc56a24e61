// Jumping out of a user's function, for the auto-check and unsafe strategies.
//
// Each thread lists the places that it could jump to, innermost first. A fence in that list hides
// those behind it, so that no jump passes over a frame of the library's that owns something.
#pragma once

#include "core/thread.h"
#include "policy/outcome.h"

#include <csetjmp>

namespace curfew::policy {

struct Escape {
  enum class Kind { kFence, kAtCheckPoint, kFromSignal };

  explicit Escape(Kind how);
  ~Escape();
  Escape(const Escape &) = delete;
  Escape &operator=(const Escape &) = delete;

  // Runs the function, from which jump() may then leave.
  Outcome run(const Context &context);

  // The calling thread's innermost one, if it is of that kind, its function is running, its scope
  // has stopped and no shield is in the way. Async-signal-safe.
  static Escape *due(Kind how);

  // Not [[noreturn]]: a sanitizer would do slow work before the call, with this still armed.
  void jump();

  const Kind kind;
  const core::Stack *const stack = core::current.stack;
  const core::Node *const scope = core::current.top;
  Escape *outer;
  kernel::Atomic<bool> armed{false};
  kernel::Atomic<bool> jumped{false};
  curfew_work_fn fn = nullptr;
  int reprieves = 0; // for the signal handler
  sigjmp_buf target;
};

extern constinit thread_local kernel::Atomic<Escape *> escapes
    __attribute__((tls_model("initial-exec")));

} // namespace curfew::policy
