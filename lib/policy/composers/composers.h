// Making the composers. These return what their curfew_policy_ namesakes do.
#pragma once

#include "policy/policy.h"

#include <curfew/composer.h>

namespace curfew::policy {

Made make_retry(const curfew_retry_opts &given);
Made make_hedged(const curfew_hedge_opts &given);
Made make_two_phase(Duration soft_budget, const curfew_two_phase_opts &options);
Made make_adaptive(const curfew_adaptive_opts &given);
Made make_breaker(const curfew_breaker_opts &given);
Made make_bulkhead(uint32_t places, const curfew_bulkhead_opts &options);

// Each is for a policy of that kind.
Duration adaptive_budget(const Policy &policy, const char *key);
curfew_breaker_counts count_breaker(const Policy &policy);
curfew_bulkhead_counts count_bulkhead(const Policy &policy);

inline constexpr Duration kDefaultDelay = 2 * time::kSecond;

// Whether `outcome` is a failure that another attempt might mend. `retryable` may be null.
inline bool deserves_another(const Outcome &outcome, const Context &context,
                             curfew_retryable_fn retryable, void *users_context) {
  if (outcome.ok() || outcome.kind == CURFEW_OUTCOME_CANCELLED) {
    return false;
  }
  const curfew_result result = outcome.to_result(context.work->key);
  return retryable == nullptr || retryable(users_context, &result) != 0;
}

} // namespace curfew::policy
