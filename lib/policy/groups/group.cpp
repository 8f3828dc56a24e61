#include "policy/groups/group.h"

#include "core/scope_events.h"
#include "core/wait.h"
#include "policy/attempt.h"
#include "policy/escape.h"

namespace curfew::policy {

using Report = curfew_group_report;

Group::~Group() { curfew_token_release(token_, nullptr); }

int Group::open(const Terms &terms) {
  pool_ = terms.pool;
  limit_ = std::min<unsigned>(terms.limit, CURFEW_GROUP_THREADS);
  queue_limit_ = terms.queue;
  on_error_ = terms.on_error;
  idle_ = terms.idle;
  telemetry::copy_text(name_, terms.name);
  counts_.first_failed = -1;
  const curfew_token_opts options{.size = sizeof options,
                                  .name = name_,
                                  .parents = terms.parents.data(),
                                  .parent_count = terms.parents.size()};
  token_ = curfew_token_new(CURFEW_FOREVER, &options);
  return token_ < 0 ? static_cast<int>(token_) : 0;
}

// Why no task may start, with a code of 0 if one may.
Group::Ending Group::stop_of_group() const {
  int reason = curfew_token_reason(token_);
  if (reason == CURFEW_REASON_NONE && refusing_.load()) {
    reason = CURFEW_REASON_SIBLING_FAILED;
  }
  return {&Report::dropped, core::to_errno(reason), reason};
}

int Group::add(Task task) {
  Ending refusal = stop_of_group();
  if (refusal.code == 0) {
    task.trace = telemetry::trace_inside(curfew_current());
    refusal.code = enqueue(task);
  } else {
    const kernel::Guard guard(lock_);
    ++added_;
  }
  if (refusal.code != 0) {
    settle(task, refusal, false);
  }
  return refusal.code;
}

int Group::enqueue(const Task &task) {
  auto queued = kernel::make_box<Task>(task);
  const kernel::Guard guard(lock_);
  const int64_t place = added_++;
  if (!queued) {
    return -ENOMEM;
  }
  const uint64_t ahead = counts_.running + counts_.queued;
  if (ahead >= limit_ && ahead - limit_ >= queue_limit_) {
    return -EAGAIN;
  }
  if (const int error = add_runner_if_all_busy(); error != 0 && runner_count_ == 0) {
    return error;
  }
  queued->place = place;
  queue_.push_back(*queued.release());
  ++counts_.queued;
  return 0;
}

// A runner that isn't in a task is about to take one, and then calls this in its turn. So short
// tasks wake few threads. Needs the lock.
int Group::add_runner_if_all_busy() {
  if (runner_count_ > counts_.running || runner_count_ == limit_) {
    return 0;
  }
  auto runner = kernel::make_box<Runner>();
  if (!runner) {
    return -ENOMEM;
  }
  runner->group = this;
  runner->execute = [](core::Job &job) {
    auto &self = static_cast<Runner &>(job);
    self.group->drain(self);
  };
  runner->destroy = [](core::Job &job) { kernel::Destroy{}(&static_cast<Runner &>(job)); };
  if (const int error = pool_->submit(*runner)) {
    return error;
  }
  if (joiner_ != nullptr && runner->phase.load() == core::Job::Phase::kQueued) {
    changed_.store(true);
    joiner_->wake();
  }
  runners_.push_back(*runner.release());
  ++runner_count_;
  return 0;
}

// The group may be gone once this has taken the last runner off the list and unlocked.
void Group::drain(Runner &runner) {
  lock_.lock();
  runner.stack = core::current.stack;
  while (const kernel::Box<Task> task{queue_.pop_front()}) {
    --counts_.queued;
    ++counts_.running;
    if (!queue_.empty()) {
      add_runner_if_all_busy(); // if it fails, the runners that there are will do
    }
    lock_.unlock();
    settle(*task, perform(*task), true);
    lock_.lock();
  }
  runners_.remove(runner);
  if (--runner_count_ != 0) {
    lock_.unlock();
    return;
  }
  const core::Stack *joiner = joiner_;
  const auto dispose = dispose_;
  changed_.store(true);
  lock_.unlock();
  if (joiner != nullptr) {
    joiner->wake();
  } else if (dispose != nullptr) {
    dispose(*this);
  }
}

Group::Ending Group::perform(const Task &task) const {
  if (const Ending refusal = stop_of_group(); refusal.code != 0) {
    return refusal;
  }
  const telemetry::InTrace trace(task.trace);
  curfew_scope_opts options{};
  options.size = sizeof options;
  options.name = name_;
  options.parent = token_;
  options.idle = idle_;
  // A joiner that helps has scopes of its own, which aren't the task's.
  options.flags = core::in_scope() ? CURFEW_SCOPE_SHIELD : 0;
  const curfew_token scope = curfew_enter(CURFEW_FOREVER, &options);
  if (scope < 0) {
    return {&Report::dropped, static_cast<int>(scope)};
  }
  const int code = task.fn(task.arg);
  leave_scopes_inside(scope);
  Ending ending{code >= 0 ? &Report::succeeded : &Report::failed, code};
  if ((code == -ETIMEDOUT || code == -ECANCELED) && curfew_check() != 0) {
    ending = {&Report::stopped, code, curfew_token_reason(scope)};
  } else if (code < 0) {
    core::note_failure(scope, code);
  }
  curfew_leave(scope, nullptr);
  return ending;
}

void Group::settle(const Task &task, const Ending &ending, bool was_running) {
  if (task.result != nullptr) {
    *task.result = ending.code;
  }
  if (task.release != nullptr) {
    task.release(task.arg);
  }
  const bool failed = ending.counter == &Report::failed;
  {
    const kernel::Guard guard(lock_);
    ++(counts_.*ending.counter);
    counts_.running -= was_running ? 1 : 0;
    if (failed && counts_.first_error == 0) {
      counts_.first_error = ending.code;
      counts_.first_failed = task.place;
    } else if (!failed && ending.code < 0 && first_stop_ == 0) {
      first_stop_ = ending.code;
      counts_.reason = ending.reason;
    }
  }
  if (failed && on_error_ != CURFEW_ON_ERROR_COLLECT) {
    refusing_.store(true);
  }
  if (failed && on_error_ == CURFEW_ON_ERROR_CANCEL_ALL) {
    curfew_cancel(token_, CURFEW_REASON_SIBLING_FAILED);
  }
}

// One that is still waiting for a thread, or null. Needs the lock.
Group::Runner *Group::withdraw_runner() {
  Runner *runner = runners_.front();
  while (runner != nullptr &&
         (runner->phase.load() != core::Job::Phase::kQueued || !pool_->withdraw(*runner))) {
    runner = runner->listed.next;
  }
  return runner;
}

int Group::join() {
  const Escape fence(Escape::Kind::kFence);
  if (auto thread = core::this_thread(); !thread) {
    return thread.error();
  }
  lock_.lock();
  for (const Runner *runner = runners_.front(); runner != nullptr; runner = runner->listed.next) {
    if (runner->stack == core::current.stack || core::must_not_wait()) {
      lock_.unlock();
      return -EDEADLK;
    }
  }
  joiner_ = core::current.stack;
  while (runner_count_ != 0) {
    changed_.store(false);
    const kernel::Box<Runner> starved(withdraw_runner());
    lock_.unlock();
    if (starved) {
      drain(*starved);
    } else {
      const auto changed = [this] { return changed_.load(); };
      core::wait({.done = core::Until(changed), .unstoppable = true, .call = "nursery_close"});
    }
    lock_.lock();
  }
  lock_.unlock();
  return 0;
}

void Group::detach(void (*dispose)(Group &)) {
  lock_.lock();
  dispose_ = dispose;
  const bool unused = runner_count_ == 0;
  lock_.unlock();
  if (unused) {
    dispose(*this);
  }
}

Report Group::report() {
  const kernel::Guard guard(lock_);
  return counts_;
}

void Group::after_fork_in_child() {
  queue_ = {};
  runners_ = {};
  runner_count_ = 0;
  added_ = 0;
  counts_ = {};
  counts_.first_failed = -1;
  lock_.unlock();
}

} // namespace curfew::policy
