#include "core/pool.h"

#include "core/wait.h"
#include "core/worker.h"
#include "kernel/last_thread.h"
#include "telemetry/emit.h"

namespace curfew::core {
namespace {

constexpr Duration kLinger = 2 * time::kSecond;

} // namespace

int Pool::submit_and_wait(Job &job) {
  auto thread = this_thread();
  job.waiter = current.stack;
  if (const int error = thread ? submit(job) : thread.error()) {
    job.destroy(job);
    return error;
  }
  const auto finished = [&] { return job.done(); };
  const int result = wait({.done = Until(finished), .idle_since = time::now(), .call = call_});
  const Job::Phase phase = result < 0 ? walk_away(job) : Job::Phase::kDone;
  if (phase == Job::Phase::kQueued) {
    job.destroy(job);
  } else if (phase == Job::Phase::kRunning && telemetry::active()) {
    telemetry::instant({.kind = CURFEW_EVENT_ABANDONED,
                        .name = current.top->name,
                        .parent = current.top->handle.value(),
                        .outcome = telemetry::outcome_of(curfew_check()),
                        .call = call_});
  }
  return phase == Job::Phase::kDone ? 0 : result;
}

// Returns whom to wake, or null if no worker is idle. Needs the lock.
Stack *Pool::call_idler(Job *job) {
  Idler *idler = idlers_.pop_front();
  if (idler == nullptr) {
    return nullptr;
  }
  Stack *stack = idler->stack;
  idler->job = job;
  idler->ticket = job != nullptr ? expect_worker() : 0;
  idler->called.store(true);
  return stack;
}

int Pool::submit(Job &job) {
  lock_.lock();
  job.phase.store(Job::Phase::kRunning);
  if (const Stack *idler = call_idler(&job)) {
    lock_.unlock();
    idler->wake();
    return 0;
  }
  const auto entry = [](void *pool) { static_cast<Pool *>(pool)->work(); };
  const int error = workers_ < cap_ ? start_worker(thread_name_, entry, this) : -EAGAIN;
  if (error == 0) {
    ++workers_;
    promised_.push_back(job);
  } else if (workers_ != 0) {
    job.phase.store(Job::Phase::kQueued);
    queue_.push_back(job);
  }
  const bool taken = workers_ != 0;
  lock_.unlock();
  return taken ? 0 : error;
}

bool Pool::withdraw(Job &job) {
  const kernel::Guard guard(lock_);
  const bool queued = job.phase.load() == Job::Phase::kQueued;
  if (queued) {
    queue_.remove(job);
    job.phase.store(Job::Phase::kRunning);
  }
  return queued;
}

Job::Phase Pool::walk_away(Job &job) {
  const kernel::Guard guard(lock_);
  const Job::Phase phase = job.phase.load();
  if (phase == Job::Phase::kQueued) {
    queue_.remove(job);
  } else if (phase == Job::Phase::kRunning) {
    job.phase.store(Job::Phase::kAbandoned);
    kernel::count_expendable_threads(1);
  }
  return phase;
}

void Pool::retire(void (*dispose)(Pool &)) {
  lock_.lock();
  dispose_ = dispose;
  while (const Stack *idler = call_idler(nullptr)) {
    idler->wake();
  }
  const bool unused = workers_ == 0;
  lock_.unlock();
  if (unused) {
    dispose(*this);
  }
}

// Needs the lock.
Job *Pool::take_queued() {
  Job *job = queue_.pop_front();
  if (job != nullptr) {
    job->phase.store(Job::Phase::kRunning);
    worker_came(expect_worker());
  }
  return job;
}

// Called with the lock. Returns a job without the lock, or null with it when the worker should end.
// The worker counts as free before `to_wake` hears, so that the waiter's next job starts no thread.
Job *Pool::next_job(const Stack *to_wake) {
  Idler idler;
  idler.stack = current.stack;
  Job *job = take_queued();
  const bool idles = job == nullptr && dispose_ == nullptr && idler.stack != nullptr;
  if (idles) {
    idlers_.push_front(idler);
  }
  lock_.unlock();
  if (to_wake != nullptr) {
    to_wake->wake();
  }
  if (job != nullptr) {
    return job;
  }
  const auto called = [&] { return idler.called.load(); };
  if (idles) {
    wait({.done = Until(called),
          .limit = time::real_now() + kLinger,
          .unstoppable = true,
          .housekeeping = true,
          .call = "pool_idle"});
  }
  if (called() && idler.job != nullptr) {
    worker_came(idler.ticket);
    return idler.job;
  }
  lock_.lock();
  if (idles && !called()) {
    idlers_.remove(idler);
  }
  worker_came(idler.ticket);
  job = idler.job != nullptr ? idler.job : take_queued();
  if (job != nullptr) {
    lock_.unlock();
  }
  return job;
}

void Pool::work() {
  (void)this_thread(); // if this fails, the worker can't idle, and ends once the queue is empty
  lock_.lock();
  Job *job = promised_.pop_front();
  lock_.unlock();
  while (job != nullptr) {
    job->execute(*job);
    lock_.lock();
    const bool abandoned = job->phase.load() == Job::Phase::kAbandoned;
    const Stack *waiter = abandoned ? nullptr : job->waiter;
    if (abandoned) {
      kernel::count_expendable_threads(-1);
    }
    if (waiter != nullptr) {
      job->phase.store(Job::Phase::kDone);
    } else {
      lock_.unlock();
      job->destroy(*job);
      lock_.lock();
    }
    job = next_job(waiter);
  }
  const auto dispose = --workers_ == 0 ? dispose_ : nullptr;
  lock_.unlock();
  if (dispose != nullptr) {
    dispose(*this);
  }
}

void Pool::after_fork_in_child() {
  queue_ = {};
  promised_ = {};
  idlers_ = {};
  workers_ = 0;
  lock_.unlock();
}

} // namespace curfew::core
