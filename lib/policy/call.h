// The front door, and the process-wide default policy.
#pragma once

#include "core/scope.h"
#include "kernel/sized.h"
#include "policy/attempt.h"
#include "policy/escape.h"
#include "policy/limit.h"

namespace curfew::policy {

// The default policy's plain_budget.
extern constinit kernel::Atomic<Duration> default_plain_budget;

void set_default(const Policy *policy);

// Returns what curfew_call does.
int call(const Policy *policy, Duration budget, curfew_work_fn fn, void *arg,
         const curfew_call_opts *opts, curfew_result *result);

// The rest of a plain call to which something has happened. `attempt` is null if it hasn't begun.
int finish_plain_call(Limit limit, const Work &work, Attempt *attempt, int code,
                      curfew_result *result);

// Whether the options ask for nothing but a key and a disposer.
inline bool is_plain(const curfew_call_opts &options) {
  return options.size == sizeof options && options.parent == 0 && options.flags == 0 &&
         options.arg_size == 0 && options.release == nullptr && options.on_timeout == nullptr;
}

// As `call`. The usual case, a cooperative call that succeeds with nobody watching, is a scope's
// fast path around the function, and reads the clock a second time only to fill in a result.
[[gnu::always_inline]] inline int call_quickly(const Policy *policy, Duration budget,
                                               curfew_work_fn fn, void *arg,
                                               const curfew_call_opts *opts,
                                               curfew_result *result) {
  // Relaxed, with no partner: the number is all that is used.
  const Duration allowed =
      std::min(budget, policy != nullptr ? policy->plain_budget
                                         : default_plain_budget.load(kernel::relaxed));
  const bool plain = allowed > 0 && fn != nullptr && (opts == nullptr || is_plain(*opts)) &&
                     (result == nullptr || result->size == sizeof *result) &&
                     escapes.load(kernel::relaxed) == nullptr;
  core::Node *slot = plain ? core::try_push() : nullptr;
  if (slot == nullptr) [[unlikely]] {
    return call(policy, budget, fn, arg, opts, result);
  }
  const char *key = "";
  slot->name[0] = '\0';
  if (opts != nullptr && opts->key != nullptr) {
    key = opts->key;
    slot->set_name(key);
  }
  const auto dispose = opts != nullptr ? opts->dispose : nullptr;
  const auto finish = [&](curfew_token scope, Deadline start, Attempt *begun, int code) {
    const Work work{.fn = fn,
                    .arg = arg,
                    .dispose = dispose,
                    .key = key,
                    .caller = slot->below->handle.value()};
    return finish_plain_call({.scope = scope, .start = start, .budget = allowed}, work, begun, code,
                             result);
  };
  const Deadline start = time::now();
  const curfew_token scope = core::open_top(*slot, start, start + allowed);
  if (core::current.stack->needs_attention()) [[unlikely]] {
    return finish(scope, start, nullptr, 0);
  }
  Attempt attempt(scope, 1, 0, dispose);
  const int code = fn(arg, &attempt);
  if (code < 0 || core::try_leave_quietly(core::Handle::from(scope)) == nullptr) [[unlikely]] {
    return finish(scope, start, &attempt, code);
  }
  if (result != nullptr) {
    *result = {.size = sizeof *result,
               .outcome = CURFEW_OUTCOME_OK,
               .code = code,
               .reason = CURFEW_REASON_NONE,
               .flags = 0,
               .attempts = 1,
               .signal = 0,
               .value = attempt.value,
               .length = attempt.length,
               .budget = allowed,
               .elapsed = 0,
               .strategy = CURFEW_COOPERATIVE,
               .key = key,
               .why = ""};
    const Deadline end = time::now();
    result->elapsed = end.ns - start.ns;
    result->flags = end >= slot->effective ? CURFEW_RESULT_LATE : 0;
  } else if (attempt.value != nullptr && dispose != nullptr) {
    dispose(attempt.value);
  }
  return code;
}

} // namespace curfew::policy
