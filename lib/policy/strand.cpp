#include "policy/strand.h"

#include "core/worker.h"
#include "policy/attempt.h"
#include "policy/escape.h"
#include "policy/remote.h"

#include <cstring>

namespace core = curfew::core;
namespace kernel = curfew::kernel;
namespace policy = curfew::policy;

bool policy::Waiting::await_ready() {
  if (strand_ == nullptr || core::current.in_callback) {
    result_ = core::wait(how_);
    return true;
  }
  core::Wait how = how_;
  how.may_return_pending = true;
  core::FiberStack &fiber = *core::current.stack->fiber;
  fiber.suspend = strand_->suspend_;
  result_ = core::wait(how);
  fiber.suspend = nullptr;
  return result_ != -EINPROGRESS;
}

void policy::Waiting::await_suspend(Pending::Handle waiter) {
  strand_->waiting_ = this;
  strand_->innermost_ = waiter;
}

curfew_strand::~curfew_strand() {
  if (fiber_ != nullptr) {
    curfew::sync::free_fiber(*fiber_);
  }
}

int curfew_strand::open_fiber() {
  curfew_fiber_opts options{};
  options.arg = this;
  if ((options_.flags & CURFEW_STRAND_BLOCKS) == 0) {
    options.resume = [](void *self) { static_cast<curfew_strand *>(self)->wake(); };
  }
  auto fiber = curfew::sync::new_fiber(options);
  fiber_ = fiber ? *fiber : nullptr;
  return fiber.error();
}

kernel::Result<curfew_strand *> curfew_strand::make(const curfew_policy *policy,
                                                    curfew_duration budget, curfew_work_fn fn,
                                                    void *arg, const curfew_call_opts &call_options,
                                                    const curfew_strand_opts &options) {
  if (options.schedule == nullptr ||
      (options.flags & ~uint64_t{CURFEW_STRAND_CALLS_FN | CURFEW_STRAND_BLOCKS}) != 0) {
    return kernel::Error{-EINVAL};
  }
  auto strand = kernel::make_box<curfew_strand>(options);
  if (const int error = strand ? strand->open_fiber() : -ENOMEM) {
    return kernel::Error{error};
  }
  strand->call_options_ = call_options;
  if (call_options.key != nullptr) {
    strand->key_.reset(strdup(call_options.key));
    strand->call_options_.key = strand->key_.get();
    if (!strand->key_) {
      return kernel::Error{-ENOMEM};
    }
  }
  strand->policy_.reset(policy::retain(policy));
  strand->call_.emplace(policy, budget, fn, arg, strand->call_options_);
  return strand.release();
}

int curfew_strand::branch(curfew_abandoned &job) const {
  auto strand = kernel::make_box<curfew_strand>(options_);
  if (const int error = strand ? strand->open_fiber() : -ENOMEM) {
    return error;
  }
  strand->job_ = &job;
  strand->ticket_ = (options_.flags & CURFEW_STRAND_BLOCKS) != 0 ? core::expect_worker() : 0;
  strand->state_.store(State::kDue);
  options_.schedule(options_.context, strand.release());
  return 0;
}

policy::Pending curfew_strand::hand_out_attempt(Context context) {
  struct Returned : std::suspend_always {
    curfew_strand *strand;
    void await_suspend(Pending::Handle waiter) const { strand->innermost_ = waiter; }
  };
  policy::Attempt attempt(context);
  attempt_ = &attempt;
  const Returned returned{{}, this};
  co_await returned;
  attempt_ = nullptr;
  co_return attempt.conclude(code_);
}

void curfew_strand::wake() {
  State state = State::kStepping;
  if (!state_.compare_exchange_strong(state, State::kWoken)) {
    const curfew_strand_opts options = options_; // once it is due, it may be stepped and freed
    state_.store(State::kDue);
    options.schedule(options.context, this);
  }
}

// Goes on until the work is done, or has suspended again.
void curfew_strand::advance() {
  if (!outermost_) {
    suspend_ = std::exchange(core::current.stack->fiber->suspend, nullptr);
    core::worker_came(ticket_);
    if (job_ != nullptr) {
      Context context = job_->context;
      context.strand = this;
      outermost_.emplace(perform(*job_, context));
      return;
    }
    if (options_.idle != 0) {
      curfew_scope_opts options{};
      options.size = sizeof options;
      options.idle = options_.idle;
      if (const curfew_token scope = curfew_enter(CURFEW_FOREVER, &options); scope < 0) {
        outermost_.emplace(policy::failure(static_cast<int>(scope), policy::kNoMemory));
        return;
      }
    }
    outermost_.emplace(call_->begin(this, nullptr));
    return;
  }
  if (waiting_ != nullptr && !waiting_->await_ready()) {
    return;
  }
  waiting_ = nullptr;
  for (Pending::Handle next = innermost_; next;) {
    next.resume();
    next = next.done() ? next.promise().awaiter : nullptr;
  }
}

void curfew_strand::finish(curfew_result *result) {
  policy::Outcome outcome = outermost_->take();
  outermost_.reset();
  if (job_ != nullptr) {
    finish_strands_job(*job_, std::move(outcome));
  } else {
    call_->finish(std::move(outcome), result);
    call_.reset();
  }
}

int curfew_strand::step(int code, curfew_result *result) {
  auto thread = core::this_thread();
  if (!thread) {
    return thread.error();
  }
  State state = state_.load();
  if ((state != State::kNew && state != State::kDue) ||
      !state_.compare_exchange_strong(state, State::kStepping)) {
    return state == State::kDone ? -EALREADY : -EBUSY;
  }
  const policy::Escape fence(policy::Escape::Kind::kFence);
  core::Stack &callers = *core::current.stack;
  const curfew::telemetry::InTrace trace(job_ != nullptr ? job_->trace
                                                         : curfew::telemetry::thread_trace);
  code_ = code;
  for (;; state_.store(State::kStepping)) {
    curfew::sync::switch_to(fiber_);
    advance();
    const bool done = outermost_->done();
    if (done) {
      finish(result);
    }
    core::switch_stack(callers);
    if (waiting_ == nullptr) {
      state_.store(done ? State::kDone : State::kDue);
      return done ? CURFEW_STEP_DONE : CURFEW_STEP_ATTEMPT;
    }
    state = State::kStepping;
    if (state_.compare_exchange_strong(state, State::kWaiting)) {
      return CURFEW_STEP_WAIT;
    }
  }
}

bool curfew_strand::may_be_freed() const {
  const State state = state_.load();
  return state == State::kNew || state == State::kDone;
}
