#include "policy/policy.h"

#include "policy/attempt.h"

namespace curfew::policy {

Policy *retain(const Policy *policy) {
  if (policy != nullptr && policy->destroy != nullptr) {
    policy->holders.fetch_add(1);
  }
  return const_cast<Policy *>(policy);
}

void drop(const Policy *policy) {
  while (policy != nullptr && policy->destroy != nullptr && policy->holders.fetch_sub(1) == 1) {
    Policy &last = *const_cast<Policy *>(std::exchange(policy, policy->inner));
    if (last.release != nullptr) {
      last.release(last.context);
    }
    last.destroy(last);
  }
}

Outcome run(const Policy *policy, const Context &context) {
  if (Outcome refused; refused.stop_if_scope_has()) {
    return refused;
  }
  if (policy != nullptr) {
    return policy->run(*policy, context);
  }
  Attempt attempt(context);
  return attempt.conclude(context.work->fn(context.work->arg, &attempt));
}

int nest(Policy &outer, const Policy *inner) {
  if (inner != nullptr) {
    outer.depth = std::max(outer.depth, inner->depth + 1);
    outer.outlives = outer.outlives || inner->outlives;
  }
  return outer.depth > CURFEW_POLICY_DEPTH_MAX ? -ELOOP : 0;
}

} // namespace curfew::policy
