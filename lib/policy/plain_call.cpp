#include "policy/plain_call.h"

#include "policy/span.h"

namespace curfew::policy {

int finish_plain_call(Limit limit, const Work &work, Attempt *attempt, int code, Passage passage,
                      curfew_result *result) {
  Outcome outcome = attempt != nullptr ? attempt->conclude(code) : run(nullptr, {.work = &work});
  if (passage.breaker != nullptr) {
    passage.breaker->judge(passage.phase, outcome, {.key = work.key});
  }
  limit.close(outcome, work, false);
  Span::finish_call(work, limit.budget, outcome);
  return deliver(std::move(outcome), work.key, result);
}

int call_through_breaker(const Policy *policy, Duration budget, curfew_work_fn fn, void *arg,
                         const curfew_call_opts *opts, curfew_result *result) {
  const auto &breaker = static_cast<const Breaker &>(*policy);
  const Passage passage{&breaker, breaker.phase()};
  const Duration inside = breaker.inner != nullptr ? breaker.inner->plain_budget : time::kForever;
  const bool closed = Breaker::state_of(passage.phase) == CURFEW_BREAKER_CLOSED;
  return call_plainly(policy, budget, fn, arg, opts, result, closed ? std::min(budget, inside) : -1,
                      passage);
}

} // namespace curfew::policy
