#include "policy/call.h"

#include "kernel/fork.h"
#include "kernel/lock.h"
#include "kernel/sized.h"
#include "policy/escape.h"
#include "policy/limit.h"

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

// For a policy that isn't a timeout, and so can't share its scope with the call.
Pending run_inside_timeout(const Policy *policy, Context context, CallTerms terms) {
  Timeout around;
  around.inner = policy;
  Outcome outcome = co_await around.apply(context, terms);
  co_return std::move(outcome);
}

} // namespace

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

void set_default(const Policy *policy) {
  PolicyRef replaced; // dropped without the lock, since that may run user code
  const kernel::Guard guard(default_lock);
  replaced.reset(default_policy.exchange(retain(policy)));
  default_plain_budget.store(policy != nullptr ? policy->plain_budget : time::kForever);
}

Call::Call(const Policy *policy, Duration budget, curfew_work_fn fn, void *arg,
           const curfew_call_opts &options)
    : by_default_(policy == nullptr ? get_default() : nullptr),
      policy_(policy != nullptr ? policy : by_default_.get()), budget_(budget),
      options_(options), work_{.fn = fn,
                               .arg = arg,
                               .release = options.release,
                               .dispose = options.dispose,
                               .closer = options.closer,
                               .watcher = options.watcher,
                               .key = options.key != nullptr ? options.key : "",
                               .parent = options.parent} {}

Call::~Call() {
  if (!shared_ && work_.release != nullptr) {
    work_.release(work_.arg);
  }
}

Pending Call::begin(curfew_strand *strand, Frames *frames) {
  if (const char *why = objection(policy_, work_, options_)) {
    return failure(-EINVAL, why);
  }
  work_.caller = curfew_current();
  if (options_.arg_size != 0 || (policy_ != nullptr && policy_->outlives)) {
    shared_ = SharedWork::make(work_, options_.arg_size, policy_);
    if (!shared_) {
      return failure(-ENOMEM, kNoMemory);
    }
  }
  const Context context{.work = shared_ ? shared_.get() : &work_,
                        .shared = shared_.get(),
                        .strict = (options_.flags & CURFEW_CALL_STRICT) != 0,
                        .strand = strand,
                        .frames = frames};
  const CallTerms terms{.budget = budget_, .parent = options_.parent};
  return policy_ != nullptr && policy_->kind == Policy::Kind::kTimeout
             ? static_cast<const Timeout *>(policy_)->apply(context, terms)
             : run_inside_timeout(policy_, context, terms);
}

int Call::finish(Outcome outcome, curfew_result *result) const {
  offer_fallback(outcome, shared_ ? *shared_ : work_, options_.on_timeout, options_.context);
  return deliver(std::move(outcome), work_.key, result);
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
  Call made(policy, budget, fn, arg, *options);
  Frames frames;
  return bad_result != 0 ? bad_result : made.finish(made.begin(nullptr, &frames).take(), result);
}

} // namespace curfew::policy
