#include "policy/strategies/signaller.h"
#include "policy/timeout.h"

namespace curfew::policy {

Outcome interrupt(const Timeout &policy, const Context &context) {
  Outcome outcome;
  {
    Signaller signaller;
    if (const int error = signaller.begin(policy.signal)) {
      return failure(error, kCannotSignal);
    }
    outcome = run(policy.inner, context);
  }
  blame_error_on_stop(outcome);
  return outcome;
}

} // namespace curfew::policy
