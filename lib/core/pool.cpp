#include "core/pool.h"

#include "core/wait.h"
#include "kernel/thread.h"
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
  const auto finished = [&] { return job.phase.load() == Job::Phase::kDone; };
  const int result = wait({.done = Until(finished), .idle_since = time::now(), .call = call_});
  return result < 0 && walk_away(job) ? result : 0;
}

int Pool::submit(Job &job) {
  const kernel::Guard guard(lock_);
  if (busy_ + queued_ >= workers_ && workers_ < cap_) {
    const auto entry = [](void *pool) -> void * {
      static_cast<Pool *>(pool)->work();
      return nullptr;
    };
    const int error = kernel::start_thread(entry, this);
    if (error != 0 && workers_ == 0) {
      return error;
    }
    workers_ += error == 0 ? 1 : 0;
  }
  queue_.push_back(job);
  ++queued_;
  work_came_.notify(1);
  return 0;
}

// Returns false if the job has finished after all.
bool Pool::walk_away(Job &job) {
  bool queued = false;
  {
    const kernel::Guard guard(lock_);
    queued = job.phase.load() == Job::Phase::kQueued;
    if (queued) {
      queue_.remove(job);
      --queued_;
    }
  }
  if (queued) {
    job.destroy(job);
    return true;
  }
  Job::Phase running = Job::Phase::kRunning;
  const bool abandoned = job.phase.compare_exchange_strong(running, Job::Phase::kAbandoned);
  if (abandoned && telemetry::active()) {
    telemetry::instant({.kind = CURFEW_EVENT_ABANDONED,
                        .name = current.top->name,
                        .parent = current.top->handle.value(),
                        .outcome = telemetry::outcome_of(curfew_check()),
                        .call = call_});
  }
  return abandoned;
}

// Null when the worker should end. Needs the lock.
Job *Pool::next_job() {
  const Deadline give_up = Deadline{time::read_clock(CLOCK_MONOTONIC)} + kLinger;
  const timespec until = time::to_timespec(give_up.ns);
  while (queue_.empty() && time::read_clock(CLOCK_MONOTONIC) < give_up.ns) {
    work_came_.wait(lock_, &until);
  }
  return queue_.pop_front();
}

void Pool::work() {
  kernel::name_this_thread(thread_name_);
  lock_.lock();
  while (Job *job = next_job()) {
    --queued_;
    ++busy_;
    job->phase.store(Job::Phase::kRunning);
    lock_.unlock();
    job->execute(*job);

    // The worker counts as free before the waiter hears, so that its next job starts no thread.
    const Stack *waiter = job->waiter;
    lock_.lock();
    --busy_;
    lock_.unlock();
    Job::Phase running = Job::Phase::kRunning;
    if (job->phase.compare_exchange_strong(running, Job::Phase::kDone)) {
      waiter->wake();
    } else {
      job->destroy(*job);
    }
    lock_.lock();
  }
  --workers_;
  lock_.unlock();
}

void Pool::after_fork_in_child() {
  queue_ = {};
  queued_ = 0;
  workers_ = 0;
  busy_ = 0;
  work_came_.forget_sleepers();
  lock_.unlock();
}

} // namespace curfew::core
