#include "policy/escape.h"
#include "policy/timeout.h"

namespace curfew::policy {

// Instrumented code looks only at the thread's attention word, which is cheap on every back end.
// Observing the scope has the library's thread expire it on time, and so raise that word.
Outcome auto_check(const Timeout & /*policy*/, const Context &context) {
  const curfew_observer observer = curfew_observe(
      curfew_current(), [](void * /*arg*/, int /*reason*/) {}, nullptr);
  if (observer < 0) {
    return failure(static_cast<int>(observer), kCannotObserve);
  }
  Outcome outcome = Escape(Escape::Kind::kAtCheckPoint).run(context);
  curfew_unobserve(observer);
  return outcome;
}

void pass_check_point() {
  const int callers_errno = errno;
  if (Escape *escape = curfew_check() != 0 ? Escape::due(Escape::Kind::kAtCheckPoint) : nullptr) {
    escape->jump();
  }
  errno = callers_errno;
}

} // namespace curfew::policy
