// The base of every policy: its references, and what it wraps.
#pragma once

#include "kernel/result.h"
#include "policy/pending.h"

struct curfew_policy {
  enum class Kind { kOther, kTimeout, kAdaptive, kBreaker, kBulkhead };

  // Runs the work under the current scope.
  curfew::policy::Pending (*begin)(const curfew_policy &,
                                   const curfew::policy::Context &) = nullptr;
  void (*destroy)(curfew_policy &) = nullptr; // null for a static one
  mutable curfew::kernel::Atomic<uint64_t> holders{1};
  const curfew_policy *inner = nullptr;
  void *context = nullptr;
  void (*release)(void *) = nullptr;
  int depth = 1;
  Kind kind = Kind::kOther;
  bool outlives = false; // it, or one inside it, can return while an attempt still runs
  // If it is no more than a cooperative limit, that limit; otherwise negative.
  curfew_duration plain_budget = -1;
};

namespace curfew::policy {

using Policy = curfew_policy;
using Made = kernel::Result<Policy *>;

// Both take null.
Policy *retain(const Policy *policy);
void drop(const Policy *policy);

struct DropPolicy {
  void operator()(const Policy *policy) const { drop(policy); }
};
using PolicyRef = std::unique_ptr<const Policy, DropPolicy>;

// Runs `policy`, or with null the function itself.
Pending begin(const Policy *policy, const Context &context);

// The same, to its end and on the calling thread, as a strategy that needs the thread must.
Outcome run(const Policy *policy, const Context &context);

// Notes that `inner`, which may be null, runs inside `outer`. Returns 0 or -ELOOP.
int nest(Policy &outer, const Policy *inner);

// The last step of making a policy, whose type has `Pending apply(Context) const`.
template <class Kind>
Made publish(kernel::Box<Kind> made, const Policy *inner, void *context, void (*release)(void *)) {
  Policy &policy = *made;
  if (const int error = nest(policy, inner)) {
    return kernel::Error{error};
  }
  policy.begin = [](const Policy &self, const Context &given) {
    return static_cast<const Kind &>(self).apply(given);
  };
  policy.destroy = [](Policy &self) { kernel::Destroy{}(&static_cast<Kind &>(self)); };
  policy.inner = retain(inner);
  policy.context = context;
  policy.release = release;
  return made.release();
}

// An option's value, where zero stands for the default.
template <class T> constexpr T or_default(T given, std::type_identity_t<T> otherwise) {
  return given != 0 ? given : otherwise;
}

// False for NaN.
constexpr bool within(double value, double least, double most) {
  return value >= least && value <= most;
}

// Saturates.
constexpr Duration to_duration(double ns) {
  return ns >= 0x1p63 ? time::kForever : static_cast<Duration>(ns);
}

} // namespace curfew::policy
