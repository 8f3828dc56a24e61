#include "policy/remote.h"

#include "core/check.h"
#include "core/token.h"
#include "core/wait.h"
#include "kernel/fork.h"
#include "policy/limit.h"
#include "policy/strand.h"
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

Limit open_workers_scope(const Job &job) {
  curfew_scope_opts options{};
  options.size = sizeof options;
  options.name = job.work->key;
  options.parent = job.token;
  options.idle = job.idle;
  options.flags = job.interrupts_calls ? uint64_t{CURFEW_SCOPE_INTERRUPT} : 0;
  return {.scope = curfew_enter(CURFEW_FOREVER, &options), .start = job.start};
}

void conclude(Job &job, Outcome outcome) {
  outcome.ended = std::min(outcome.ended, time::now());
  job.too_late = outcome.attempts != 0 && curfew_token_check(job.callers_scope) != 0;
  job.outcome = std::move(outcome);
  job.place = nullptr;
}

void execute(core::Job &base) {
  Job &job = static_cast<Job &>(base);
  const telemetry::InTrace trace(job.trace);
  Frames frames;
  Context context = job.context;
  context.frames = &frames;
  conclude(job, perform(job, context).take());
}

void discard(Job *job) {
  core::release_token(core::Handle::from(job->token), nullptr, true);
  kernel::Destroy{}(job);
}

void after_abandonment(core::Job &base) {
  Job &job = static_cast<Job &>(base);
  job.abandoned_place = nullptr;
  abandoned_ended.fetch_add(1);
  DropAbandoned{}(&job);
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
  if (job->watcher == nullptr) {
    job->watcher = job->work->watcher;
    job->watcher_context = job->work->arg;
  }
  if (job->watcher != nullptr) {
    const curfew_result result = job->outcome.to_result(job->work->key);
    job->outcome.value.hand_over();
    job->watcher(job->watcher_context, &result);
  }
  discard(job);
}

Pending perform(Job &job, Context context) {
  Limit limit = open_workers_scope(job);
  // Never strict here, since a watcher is to get the late value.
  Outcome outcome = co_await limit.run_and_close(job.policy, context, false);
  co_return std::move(outcome);
}

void finish_strands_job(Job &job, Outcome outcome) {
  conclude(job, std::move(outcome));
  const core::Stack *waiter = job.waiter;
  auto running = core::Job::Phase::kRunning;
  if (job.phase.compare_exchange_strong(running, core::Job::Phase::kDone)) {
    waiter->wake();
  } else {
    after_abandonment(job);
  }
}

Outcome Remote::start(ConcurrencyCap::Place place, const Policy *policy, const Context &context,
                      Deadline deadline) {
  if (core::must_not_wait()) {
    return failure(-EDEADLK, kCannotWait);
  }
  auto job = kernel::make_box<Job>();
  if (!job) {
    return failure(-ENOMEM, kNoMemory);
  }
  job->callers_scope = curfew_current();
  const curfew_token_opts options{.size = sizeof options,
                                  .name = context.work->key,
                                  .parents = &job->callers_scope,
                                  .parent_count = 1};
  job->token = curfew_token_new_at({deadline.ns}, &options);
  if (job->token < 0) {
    return failure(static_cast<int>(job->token), kNoMemory);
  }
  const Duration idle = core::idle_limit().length;
  job->idle = idle != time::kForever ? idle : 0;
  job->interrupts_calls = core::current.top->interrupt.ends_calls();
  job->work = context.shared->share();
  job->context = context;
  job->trace = telemetry::trace_inside(context.event != 0 ? context.event : job->callers_scope);
  job->policy = policy;
  job->place = std::move(place);
  job->start = time::now();
  job->execute = execute;
  job->destroy = after_abandonment;
  job->waiter = core::current.stack;
  job->phase.store(core::Job::Phase::kRunning);
  if (const int error = context.strand != nullptr ? context.strand->branch(*job)
                                                  : allowance_->pool().submit(*job)) {
    discard(job.release());
    Outcome refused = failure(error, "");
    refused.refuse(CURFEW_REFUSAL_NO_THREAD);
    return refused;
  }
  job_ = job.release();
  return {};
}

Outcome Remote::take() {
  if (job_->too_late) {
    Job &job = *job_;
    Outcome stop;
    stop.attempts = job.outcome.attempts;
    stop.retry_end = job.outcome.retry_end;
    stop.stop(curfew_token_reason(job.callers_scope));
    stop = abandon(std::move(stop));
    after_abandonment(job);
    return stop;
  }
  Outcome outcome = std::move(job_->outcome);
  discard(std::exchange(job_, nullptr));
  return outcome;
}

// Returns what Pool::walk_away does.
core::Job::Phase Remote::stop_waiting() {
  if (job_->context.strand == nullptr) {
    return allowance_->pool().walk_away(*job_);
  }
  job_->abandoned_place = allowance_->take_for_abandoned(job_->context);
  auto phase = core::Job::Phase::kRunning;
  job_->phase.compare_exchange_strong(phase, core::Job::Phase::kAbandoned);
  return phase;
}

Outcome Remote::leave(Outcome instead, bool *finished) {
  const core::Job::Phase phase = stop_waiting();
  if (finished != nullptr) {
    *finished = phase == core::Job::Phase::kDone;
  }
  if (phase == core::Job::Phase::kDone) {
    return take();
  }
  if (phase == core::Job::Phase::kQueued) {
    discard(std::exchange(job_, nullptr));
    instead.refuse(CURFEW_REFUSAL_NO_THREAD);
    return instead;
  }
  return abandon(std::move(instead));
}

Outcome Remote::abandon(Outcome instead) {
  Job *job = std::exchange(job_, nullptr);
  abandoned_total.fetch_add(1);
  curfew_cancel(job->token, CURFEW_REASON_EXPLICIT); // it loses to any earlier stop
  if (telemetry::active()) {
    report(*job, instead, strategy_);
  }
  instead.attempts = std::max(instead.attempts, 1);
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
