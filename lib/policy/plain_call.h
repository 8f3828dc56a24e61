// The fast path of curfew_call. The usual case, a cooperative call that succeeds with nobody
// watching, is a scope's fast path around the function, and reads the clock a second time only to
// fill in a result. A closed circuit breaker around such a call takes it too.
#pragma once

#include "core/scope.h"
#include "policy/attempt.h"
#include "policy/call.h"
#include "policy/composers/breaker.h"
#include "policy/escape.h"
#include "policy/limit.h"

namespace curfew::policy {

// A closed breaker that a plain call goes through; or with null, none.
struct Passage {
  const Breaker *breaker = nullptr;
  Breaker::Phase phase = 0;
};

// The rest of a plain call to which something has happened. `attempt` is null if it hasn't begun.
int finish_plain_call(Limit limit, const Work &work, Attempt *attempt, int code, Passage passage,
                      curfew_result *result);

// As `call`, for a breaker.
int call_through_breaker(const Policy *policy, Duration budget, curfew_work_fn fn, void *arg,
                         const curfew_call_opts *opts, curfew_result *result);

// Programs that were built for the first release have the structs of that time.
inline constexpr size_t kFirstOptionsSize = offsetof(curfew_call_opts, watcher);
inline constexpr size_t kFirstResultSize = offsetof(curfew_result, refusal);

// Whether the options ask for nothing but a key and a disposer. No work is left for a watcher.
inline bool is_plain(const curfew_call_opts &options) {
  return (options.size == sizeof options || options.size == kFirstOptionsSize) &&
         options.parent == 0 && options.flags == 0 && options.arg_size == 0 &&
         options.release == nullptr && options.on_timeout == nullptr;
}

// As `call`, where `allowed` is the one limit that the policy and budget come to, or is negative.
[[gnu::always_inline]] inline int call_plainly(const Policy *policy, Duration budget,
                                               curfew_work_fn fn, void *arg,
                                               const curfew_call_opts *opts, curfew_result *result,
                                               Duration allowed, Passage passage) {
  const bool plain =
      allowed > 0 && fn != nullptr && (opts == nullptr || is_plain(*opts)) &&
      (result == nullptr || result->size == sizeof *result || result->size == kFirstResultSize) &&
      escapes.load(kernel::relaxed) == nullptr;
  core::Node *slot = plain ? core::try_push() : nullptr;
  if (slot == nullptr) [[unlikely]] {
    const bool try_breaker =
        passage.breaker == nullptr && policy != nullptr && policy->kind == Policy::Kind::kBreaker;
    return (try_breaker ? call_through_breaker : call)(policy, budget, fn, arg, opts, result);
  }
  const char *key = "";
  slot->name[0] = '\0';
  if (opts != nullptr && opts->key != nullptr) {
    key = opts->key;
    slot->set_name(key);
  }
  const auto dispose = opts != nullptr ? opts->dispose : nullptr;
  const Duration outermost = passage.breaker != nullptr ? budget : allowed;
  const auto finish = [&](curfew_token scope, Deadline start, Attempt *begun, int code) {
    const Work work{.fn = fn,
                    .arg = arg,
                    .dispose = dispose,
                    .key = key,
                    .caller = slot->below->handle.value()};
    return finish_plain_call({.scope = scope, .start = start, .budget = outermost}, work, begun,
                             code, passage, result);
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
    result->outcome = CURFEW_OUTCOME_OK;
    result->code = code;
    result->reason = CURFEW_REASON_NONE;
    result->attempts = 1;
    result->signal = 0;
    result->value = attempt.value;
    result->length = attempt.length;
    result->budget = outermost;
    result->strategy = CURFEW_COOPERATIVE;
    result->key = key;
    result->why = "";
    if (result->size != kFirstResultSize) {
      result->refusal = CURFEW_REFUSAL_NONE;
      result->retry_end = CURFEW_RETRY_NONE;
    }
  }
  if (result != nullptr || passage.breaker != nullptr) {
    const Deadline end = time::now();
    const bool late = end >= slot->effective;
    if (result != nullptr) {
      result->elapsed = end.ns - start.ns;
      result->flags = late ? CURFEW_RESULT_LATE : 0;
    }
    if (passage.breaker != nullptr) {
      passage.breaker->count(passage.phase,
                             late ? Breaker::Verdict::kTimeout : Breaker::Verdict::kSuccess, end,
                             {.key = key});
    }
  }
  if (result == nullptr && attempt.value != nullptr && dispose != nullptr) {
    dispose(attempt.value);
  }
  return code;
}

// As `call`.
[[gnu::always_inline]] inline int call_quickly(const Policy *policy, Duration budget,
                                               curfew_work_fn fn, void *arg,
                                               const curfew_call_opts *opts,
                                               curfew_result *result) {
  // Relaxed, with no partner: the number is all that is used.
  const Duration allowed =
      std::min(budget, policy != nullptr ? policy->plain_budget
                                         : default_plain_budget.load(kernel::relaxed));
  return call_plainly(policy, budget, fn, arg, opts, result, allowed, {});
}

} // namespace curfew::policy
