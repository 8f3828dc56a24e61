// A capped pool of threads for work that can't be interrupted, only walked away from.
//
// Workers start on demand and end after a short idle spell. They are detached, so they never
// delay exit.
#pragma once

#include "core/stack.h"
#include "kernel/list.h"
#include "kernel/lock.h"
#include "kernel/memory.h"

namespace curfew::core {

// The base of a pool's work. It must own everything that its run() touches.
struct Job {
  enum class Phase : uint32_t { kQueued, kRunning, kDone, kAbandoned };

  void (*execute)(Job &) = nullptr;
  void (*destroy)(Job &) = nullptr;
  Stack *waiter = nullptr;
  kernel::Atomic<Phase> phase{Phase::kQueued};
  kernel::ListHook<Job> hook;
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

  // For the owner to register with pthread_atfork, at kForkLeaves.
  void before_fork() { lock_.lock(); }
  void after_fork_in_parent() { lock_.unlock(); }
  void after_fork_in_child();

private:
  int submit_and_wait(Job &job);
  int submit(Job &job);
  bool walk_away(Job &job);
  Job *next_job();
  void work();

  const char *thread_name_;
  const char *call_;
  unsigned cap_;
  kernel::Lock lock_;
  kernel::Condition work_came_;
  kernel::List<Job, &Job::hook> queue_;
  unsigned queued_ = 0;
  unsigned workers_ = 0;
  unsigned busy_ = 0;
};

} // namespace curfew::core
