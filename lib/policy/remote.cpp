#include "policy/remote.h"

#include "core/check.h"
#include "core/wait.h"
#include "kernel/fork.h"
#include "policy/limit.h"
#include "telemetry/emit.h"

#include <pthread.h>

namespace curfew::policy {
namespace {

using Job = curfew_abandoned;

constinit kernel::Atomic<uint64_t> abandoned_total{0};
constinit kernel::Atomic<uint64_t> abandoned_ended{0};

[[gnu::constructor(kernel::kForkLeaves)]] void register_remote_fork_handler() {
  pthread_atfork(nullptr, nullptr, [] {
    abandoned_total.store(0);
    abandoned_ended.store(0);
  });
}

void execute(core::Job &base) {
  Job &job = static_cast<Job &>(base);
  curfew_scope_opts options{};
  options.size = sizeof options;
  options.name = job.work->key;
  options.parent = job.token;
  options.idle = job.idle;
  Limit limit{.scope = curfew_enter(CURFEW_FOREVER, &options), .start = job.start};
  // Never strict here, since a watcher is to get the late value.
  job.outcome = limit.run_and_close(job.policy, job.context, false);
}

void discard(Job *job) {
  curfew_token_release(job->token, nullptr);
  kernel::Destroy{}(job);
}

void after_abandonment(core::Job &job) {
  abandoned_ended.fetch_add(1);
  DropAbandoned{}(&static_cast<Job &>(job));
}

void report(const Job &job, const Summary &outcome, const char *strategy) {
  telemetry::instant({.kind = CURFEW_EVENT_ABANDONED,
                      .name = job.work->key,
                      .strategy = strategy,
                      .parent = job.context.event != 0 ? job.context.event : curfew_current(),
                      .outcome = outcome.kind,
                      .reason = outcome.reason,
                      .attempt = job.context.attempt,
                      .elapsed = time::now().since(job.start)});
}

} // namespace

void DropAbandoned::operator()(Job *job) const {
  if (job->holders.fetch_sub(1) != 1) {
    return;
  }
  if (job->watcher != nullptr) {
    const curfew_result result = job->outcome.to_result(job->work->key);
    job->outcome.value.hand_over();
    job->watcher(job->watcher_context, &result);
  }
  discard(job);
}

int Remote::start(core::Pool &pool, const Policy *policy, const Context &context,
                  Deadline deadline) {
  if (core::must_not_wait()) {
    return -EDEADLK;
  }
  auto job = kernel::make_box<Job>();
  if (!job) {
    return -ENOMEM;
  }
  const curfew_token scope = curfew_current();
  const curfew_token_opts options{
      .size = sizeof options, .name = context.work->key, .parents = &scope, .parent_count = 1};
  job->token = curfew_token_new_at({deadline.ns}, &options);
  if (job->token < 0) {
    return static_cast<int>(job->token);
  }
  const Duration idle = core::idle_limit().length;
  job->idle = idle != time::kForever ? idle : 0;
  job->work = context.shared->share();
  job->context = context;
  job->policy = policy;
  job->start = time::now();
  job->execute = execute;
  job->destroy = after_abandonment;
  job->waiter = core::current.stack;
  if (const int error = pool.submit(*job)) {
    discard(job.release());
    return error;
  }
  pool_ = &pool;
  job_ = job.release();
  return 0;
}

int Remote::await(Deadline limit, const char *call) const {
  const auto finished = [this] { return done(); };
  return core::wait({.done = core::Until(finished), .limit = limit, .call = call});
}

Outcome Remote::take() {
  Outcome outcome = std::move(job_->outcome);
  discard(std::exchange(job_, nullptr));
  return outcome;
}

Outcome Remote::leave(Outcome instead, const char *strategy, bool *finished) {
  const core::Job::Phase phase = pool_->walk_away(*job_);
  if (finished != nullptr) {
    *finished = phase == core::Job::Phase::kDone;
  }
  if (phase == core::Job::Phase::kDone) {
    return take();
  }
  Job *job = std::exchange(job_, nullptr);
  if (phase == core::Job::Phase::kQueued) {
    discard(job);
    return instead;
  }
  abandoned_total.fetch_add(1);
  curfew_cancel(job->token, CURFEW_REASON_EXPLICIT); // it loses to any earlier stop
  if (telemetry::active()) {
    report(*job, instead, strategy);
  }
  instead.attempts = 1;
  instead.flags |= CURFEW_RESULT_ABANDONED;
  instead.abandoned.reset(job);
  return instead;
}

curfew_abandoned_counts count_abandoned() {
  const uint64_t ended = abandoned_ended.load();
  const uint64_t total = abandoned_total.load();
  // A worker can count the end before the caller has counted the start.
  return {.size = 0, .total = total, .running = total - std::min(ended, total)};
}

} // namespace curfew::policy
