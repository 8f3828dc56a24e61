#include "kernel/sized.h"
#include "policy/composers/composers.h"
#include "policy/groups/nursery.h"
#include "policy/groups/spawner.h"
#include "policy/plain_call.h"
#include "policy/remote.h"
#include "policy/strand.h"
#include "policy/timeout.h"

#include <cstring>

namespace kernel = curfew::kernel;
namespace policy = curfew::policy;

namespace {

// Reads the options, and stores what `make` gives for them.
template <class Options, class Object, class Make>
int construct(const Options *opts, Object **out, Make make) {
  auto options = kernel::read_options(opts);
  if (out == nullptr || !options) {
    return out == nullptr ? -EINVAL : options.error();
  }
  auto made = make(*options);
  if (made) {
    *out = *made;
  }
  return made.error();
}

// Reports on a policy that must be of that kind.
template <class Counts>
int count_for(const curfew_policy *given, policy::Policy::Kind kind, Counts *out,
              Counts (*count)(const curfew_policy &)) {
  const bool suits = given != nullptr && given->kind == kind && out != nullptr;
  if (const int error = suits ? kernel::check_report(out) : -EINVAL) {
    return error;
  }
  kernel::write_report(out, count(*given));
  return 0;
}

} // namespace

const char *curfew_refusal_name(int refusal) { return policy::refusal_name(refusal); }

const char *curfew_retry_end_name(int retry_end) { return policy::retry_end_name(retry_end); }

int curfew_call(const curfew_policy *policy, curfew_duration budget, curfew_work_fn fn, void *arg,
                const curfew_call_opts *opts, curfew_result *result) {
  return policy::call_quickly(policy, budget, fn, arg, opts, result);
}

int curfew_attempt_watch_socket(curfew_attempt *attempt, int fd) {
  const policy::Escape fence(policy::Escape::Kind::kFence);
  return attempt != nullptr ? static_cast<policy::Attempt *>(attempt)->watch_socket(fd) : -EINVAL;
}

int curfew_abandoned_watch(curfew_abandoned *abandoned,
                           void (*fn)(void *context, const curfew_result *result), void *context) {
  if (abandoned == nullptr || fn == nullptr) {
    return -EINVAL;
  }
  if (abandoned->watcher != nullptr) {
    return -EALREADY;
  }
  abandoned->watcher = fn;
  abandoned->watcher_context = context;
  return 0;
}

int curfew_abandoned_count(curfew_abandoned_counts *out) {
  if (const int error = out != nullptr ? kernel::check_report(out) : -EINVAL) {
    return error;
  }
  kernel::write_report(out, policy::count_abandoned());
  return 0;
}

int curfew_policy_timeout(curfew_duration budget, const curfew_timeout_opts *opts,
                          curfew_policy **out) {
  return construct(opts, out,
                   [&](const auto &options) { return policy::make_timeout(budget, options); });
}

curfew_policy *curfew_policy_retain(const curfew_policy *policy) { return policy::retain(policy); }

void curfew_policy_free(curfew_policy *policy) { policy::drop(policy); }

void curfew_policy_set_default(const curfew_policy *policy) { policy::set_default(policy); }

int curfew_proceed(curfew_work *work) { return work != nullptr ? policy::proceed(*work) : -EINVAL; }

int curfew_strategy_register(const char *name, curfew_strategy_fn fn, void *context) {
  const size_t length = name != nullptr ? strnlen(name, CURFEW_LABEL_MAX) : 0;
  if (fn == nullptr || length == 0 || length == CURFEW_LABEL_MAX) {
    return -EINVAL;
  }
  return policy::register_strategy(name, fn, context);
}

void curfew_auto_check_point(void) { policy::pass_check_point(); }

int curfew_policy_retry(const curfew_retry_opts *opts, curfew_policy **out) {
  return construct(opts, out, policy::make_retry);
}

int curfew_policy_hedged(const curfew_hedge_opts *opts, curfew_policy **out) {
  return construct(opts, out, policy::make_hedged);
}

int curfew_policy_two_phase(curfew_duration soft_budget, const curfew_two_phase_opts *opts,
                            curfew_policy **out) {
  return construct(
      opts, out, [&](const auto &options) { return policy::make_two_phase(soft_budget, options); });
}

int curfew_policy_adaptive(const curfew_adaptive_opts *opts, curfew_policy **out) {
  return construct(opts, out, policy::make_adaptive);
}

curfew_duration curfew_adaptive_budget(const curfew_policy *policy, const char *key) {
  if (policy == nullptr || policy->kind != policy::Policy::Kind::kAdaptive) {
    return -EINVAL;
  }
  return policy::adaptive_budget(*policy, key != nullptr ? key : "");
}

int curfew_policy_breaker(const curfew_breaker_opts *opts, curfew_policy **out) {
  return construct(opts, out, policy::make_breaker);
}

int curfew_breaker_count(const curfew_policy *policy, curfew_breaker_counts *out) {
  return count_for(policy, policy::Policy::Kind::kBreaker, out, policy::count_breaker);
}

int curfew_policy_bulkhead(uint32_t places, const curfew_bulkhead_opts *opts, curfew_policy **out) {
  return construct(opts, out,
                   [&](const auto &options) { return policy::make_bulkhead(places, options); });
}

int curfew_bulkhead_count(const curfew_policy *policy, curfew_bulkhead_counts *out) {
  return count_for(policy, policy::Policy::Kind::kBulkhead, out, policy::count_bulkhead);
}

int curfew_strand_new(const curfew_policy *policy, curfew_duration budget, curfew_work_fn fn,
                      void *arg, const curfew_call_opts *call_opts, const curfew_strand_opts *opts,
                      curfew_strand **out) {
  auto call_options = kernel::read_options(call_opts);
  if (!call_options) {
    return call_options.error();
  }
  return construct(opts, out, [&](const auto &options) {
    return curfew_strand::make(policy, budget, fn, arg, *call_options, options);
  });
}

int curfew_strand_step(curfew_strand *strand, int code, curfew_result *result) {
  if (const int error = strand != nullptr ? policy::check_result(result) : -EINVAL) {
    return error;
  }
  return strand->step(code, result);
}

curfew_attempt *curfew_strand_attempt(curfew_strand *strand, curfew_token *scope) {
  policy::Attempt *attempt = strand != nullptr ? strand->attempt() : nullptr;
  if (attempt != nullptr && scope != nullptr) {
    *scope = attempt->scope();
  }
  return attempt;
}

int curfew_strand_free(curfew_strand *strand) {
  if (strand != nullptr && !strand->may_be_freed()) {
    return -EBUSY;
  }
  const kernel::Box<curfew_strand> freed(strand);
  return 0;
}

int curfew_nursery_open(const curfew_group_opts *opts, curfew_nursery **out) {
  return construct(opts, out, [](const auto &options) -> kernel::Result<curfew_nursery *> {
    auto nursery = kernel::make_box<curfew_nursery>();
    if (const int error =
            nursery ? open_nursery(*nursery, options, CURFEW_ON_ERROR_CANCEL_ALL) : -ENOMEM) {
      return kernel::Error{error};
    }
    return nursery.release();
  });
}

int curfew_nursery_start(curfew_nursery *nursery, curfew_task_fn fn, void *arg, int *result) {
  if (nursery == nullptr || fn == nullptr) {
    return -EINVAL;
  }
  return nursery->add({.fn = fn, .arg = arg, .result = result});
}

curfew_token curfew_nursery_token(const curfew_nursery *nursery) {
  return nursery != nullptr ? nursery->token() : -EINVAL;
}

int curfew_nursery_close(curfew_nursery *nursery, curfew_group_report *report) {
  if (const int error = nursery != nullptr ? kernel::check_report(report) : -EINVAL) {
    return error;
  }
  if (const int error = nursery->join()) {
    return error;
  }
  const kernel::Box<curfew_nursery> closed(nursery);
  kernel::write_report(report, closed->report());
  return closed->verdict();
}

int curfew_parallel(const curfew_task *tasks, size_t count, const curfew_group_opts *opts,
                    int *results, curfew_group_report *report) {
  auto options = kernel::read_options(opts);
  if (const int error = options ? kernel::check_report(report) : options.error()) {
    return error;
  }
  const auto lacks_function = [](const curfew_task &task) { return task.fn == nullptr; };
  if (count != 0 && (tasks == nullptr || std::any_of(tasks, tasks + count, lacks_function))) {
    return -EINVAL;
  }
  return policy::run_parallel({tasks, count}, *options, results, report);
}

int curfew_spawner_new(const curfew_spawner_opts *opts, curfew_spawner **out) {
  return construct(opts, out, policy::make_spawner);
}

int curfew_spawn(curfew_spawner *spawner, curfew_task_fn fn, void *arg,
                 void (*release)(void *arg)) {
  auto chosen = policy::spawner_or_default(spawner);
  if (chosen && fn != nullptr) {
    return (*chosen)->add({.fn = fn, .arg = arg, .release = release});
  }
  if (release != nullptr) {
    release(arg);
  }
  return fn == nullptr ? -EINVAL : chosen.error();
}

int curfew_spawner_count(curfew_spawner *spawner, curfew_group_report *out) {
  if (const int error = out != nullptr ? kernel::check_report(out) : -EINVAL) {
    return error;
  }
  auto chosen = policy::spawner_or_default(spawner);
  if (chosen) {
    kernel::write_report(out, (*chosen)->report());
  }
  return chosen.error();
}

void curfew_spawner_free(curfew_spawner *spawner) {
  if (spawner != nullptr) {
    policy::free_spawner(*spawner);
  }
}
