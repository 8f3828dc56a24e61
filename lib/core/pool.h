// A capped pool of threads for work that can't be interrupted, only walked away from.
//
// Workers start on demand and end after a short idle spell. They are detached, so they never
// delay exit. A job is queued only while no thread can be had for it.
#pragma once

#include "core/stack.h"
#include "kernel/list.h"
#include "kernel/lock.h"
#include "kernel/memory.h"
#include "kernel/result.h"

namespace curfew::core {

// The base of a pool's work. It must own everything that `execute` touches.
struct Job {
  enum class Phase : uint32_t { kQueued, kRunning, kDone, kAbandoned };

  void (*execute)(Job &) = nullptr;
  // Called by the worker after `execute`, if the job has no waiter or has been abandoned.
  void (*destroy)(Job &) = nullptr;
  Stack *waiter = nullptr;
  kernel::Atomic<Phase> phase{Phase::kQueued}; // changed under the pool's lock
  kernel::ListHook<Job> hook;

  // Once it is, the pool has finished with the job and the waiter is woken.
  bool done() const { return phase.load() == Phase::kDone; }
};

class Pool {
public:
  // `call` names the work in reports and events.
  constexpr Pool(const char *thread_name, const char *call, unsigned cap)
      : thread_name_(thread_name), call_(call), cap_(cap) {}

  // Has a worker call work->run(), and waits for it under the calling thread's scope. Returns the
  // finished work. On an error the work is destroyed, now or when it finishes.
  template <class Work> kernel::Result<kernel::Box<Work>> run(kernel::Box<Work> work) {
    work->execute = [](Job &job) { static_cast<Work &>(job).run(); };
    work->destroy = [](Job &job) { kernel::Destroy{}(&static_cast<Work &>(job)); };
    Work *job = work.release();
    if (const int error = submit_and_wait(*job)) {
      return kernel::Error{error};
    }
    return kernel::Box<Work>(job);
  }

  // Hands a job over without waiting. Returns 0, or the error from starting a first thread.
  int submit(Job &job);

  // Takes a submitted job back if it is still queued.
  bool withdraw(Job &job);

  // Stops waiting for a job, and returns the phase that it was in. A running job is now the
  // worker's to destroy; any other is the caller's.
  Job::Phase walk_away(Job &job);

  // For a pool that will get no more jobs: calls `dispose`, now or from the last worker to end.
  void retire(void (*dispose)(Pool &));

  // For the owner to register with pthread_atfork, at kForkPools.
  void before_fork() { lock_.lock(); }
  void after_fork_in_parent() { lock_.unlock(); }
  void after_fork_in_child();

private:
  // A worker with nothing to do. Whoever takes it off the list gives it a job, or dismisses it.
  struct Idler {
    Stack *stack = nullptr;
    Job *job = nullptr;
    uint64_t ticket = 0; // from expect_worker
    kernel::Atomic<bool> called{false};
    kernel::ListHook<Idler> hook;
  };

  int submit_and_wait(Job &job);
  Stack *call_idler(Job *job);
  Job *take_queued();
  Job *next_job(const Stack *to_wake);
  void work();

  const char *thread_name_;
  const char *call_;
  unsigned cap_;
  kernel::Lock lock_;
  kernel::List<Job, &Job::hook> queue_;
  kernel::List<Job, &Job::hook> promised_;   // one for each worker that is starting
  kernel::List<Idler, &Idler::hook> idlers_; // the latest first, so that spare workers can end
  unsigned workers_ = 0;
  void (*dispose_)(Pool &) = nullptr;
};

} // namespace curfew::core
