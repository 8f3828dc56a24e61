#include "policy/call.h"

#include "kernel/fork.h"
#include "kernel/lock.h"
#include "policy/span.h"
#include "policy/timeout.h"

#include <pthread.h>

namespace curfew::policy {

constinit kernel::Atomic<Duration> default_plain_budget{time::kForever};

namespace {

constinit kernel::Lock default_lock;
constinit kernel::Atomic<const Policy *> default_policy{nullptr}; // changed under the lock

[[gnu::constructor(kernel::kForkLeaves)]] void register_call_fork_handlers() {
  const auto unlock = [] { default_lock.unlock(); };
  pthread_atfork([] { default_lock.lock(); }, unlock, unlock);
}

PolicyRef get_default() {
  if (default_policy.load() == nullptr) {
    return nullptr;
  }
  const kernel::Guard guard(default_lock);
  return PolicyRef(retain(default_policy.load()));
}

// What is wrong with a call, or null.
const char *objection(const Policy *policy, const Work &work, const curfew_call_opts &options) {
  if (work.fn == nullptr) {
    return "there is no function to call";
  }
  if ((options.flags & ~uint64_t{CURFEW_CALL_STRICT | CURFEW_CALL_STATIC_ARG}) != 0) {
    return "unknown flags: use CURFEW_CALL_STRICT or CURFEW_CALL_STATIC_ARG";
  }
  if (work.arg == nullptr) {
    return options.arg_size != 0 ? "arg_size is set, but arg is NULL" : nullptr;
  }
  const bool accounted_for = options.arg_size != 0 || options.release != nullptr ||
                             (options.flags & CURFEW_CALL_STATIC_ARG) != 0;
  if (policy != nullptr && policy->outlives && !accounted_for) {
    return "the function may outlive this call: set arg_size, release or CURFEW_CALL_STATIC_ARG";
  }
  return nullptr;
}

Outcome run_outermost(const Policy *policy, Duration budget, Context context,
                      const curfew_call_opts &options) {
  const CallTerms terms{.budget = budget, .parent = options.parent};
  context.strict = (options.flags & CURFEW_CALL_STRICT) != 0;
  Timeout around;
  around.inner = policy;
  const bool is_timeout = policy != nullptr && policy->is_timeout;
  Outcome outcome =
      (is_timeout ? static_cast<const Timeout &>(*policy) : around).apply(context, terms);
  offer_fallback(outcome, *context.work, options.on_timeout, options.context);
  return outcome;
}

int deliver(Outcome outcome, const char *key, curfew_result *result) {
  if (result != nullptr) {
    kernel::write_report(result, outcome.to_result(key));
    outcome.value.hand_over();
  }
  const int status = outcome.status();
  outcome = {}; // now, since the argument may be released before a parameter is destroyed
  return status;
}

// A shorter result would have no room for the value.
int check_result(const curfew_result *result) {
  constexpr size_t kFirstSize = offsetof(curfew_result, length) + sizeof result->length;
  return result != nullptr && result->size < kFirstSize ? -EINVAL : kernel::check_report(result);
}

} // namespace

void set_default(const Policy *policy) {
  PolicyRef replaced; // dropped without the lock, since that may run user code
  const kernel::Guard guard(default_lock);
  replaced.reset(default_policy.exchange(retain(policy)));
  default_plain_budget.store(policy != nullptr ? policy->plain_budget : time::kForever);
}

int call(const Policy *policy, Duration budget, curfew_work_fn fn, void *arg,
         const curfew_call_opts *opts, curfew_result *result) {
  const Escape fence(Escape::Kind::kFence);
  const int bad_result = check_result(result);
  auto options = kernel::read_options(opts);
  if (!options) {
    return deliver(failure(options.error(), "the options' size is wrong: use CURFEW_OPTS"), "",
                   bad_result == 0 ? result : nullptr);
  }
  const PolicyRef by_default = policy == nullptr ? get_default() : nullptr;
  policy = policy != nullptr ? policy : by_default.get();
  const Work work{.fn = fn,
                  .arg = arg,
                  .release = options->release,
                  .dispose = options->dispose,
                  .closer = options->closer,
                  .key = options->key != nullptr ? options->key : "",
                  .caller = curfew_current(),
                  .parent = options->parent};

  SharedWork::Ref shared;
  int status = 0;
  if (bad_result != 0) {
    status = bad_result;
  } else if (const char *why = objection(policy, work, *options)) {
    status = deliver(failure(-EINVAL, why), work.key, result);
  } else if (options->arg_size == 0 && (policy == nullptr || !policy->outlives)) {
    status = deliver(run_outermost(policy, budget, {.work = &work}, *options), work.key, result);
  } else {
    shared = SharedWork::make(work, options->arg_size, policy);
    const Context context{.work = shared.get(), .shared = shared.get()};
    status = deliver(shared ? run_outermost(policy, budget, context, *options)
                            : failure(-ENOMEM, "there is no memory for the call"),
                     work.key, result);
  }
  if (!shared && work.release != nullptr) {
    work.release(arg);
  }
  return status;
}

int finish_plain_call(Limit limit, const Work &work, Attempt *attempt, int code,
                      curfew_result *result) {
  Outcome outcome = attempt != nullptr ? attempt->conclude(code) : run(nullptr, {.work = &work});
  limit.close(outcome, work, false);
  Span::finish_call(work, limit.budget, outcome);
  return deliver(std::move(outcome), work.key, result);
}

} // namespace curfew::policy
