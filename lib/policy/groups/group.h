// A queue of tasks, and the runners that drain it: the heart of nurseries and spawners.
//
// A runner is a pool job that takes task after task, so a group needs no more jobs than its limit.
// Lock order: a group's lock, then its pool's. No user code runs under either.
#pragma once

#include "core/pool.h"
#include "telemetry/trace.h"

#include <curfew/group.h>

namespace curfew::policy {

class Group {
public:
  struct Terms {
    core::Pool *pool;
    const char *name;
    std::span<const curfew_token> parents;
    unsigned limit;
    uint64_t queue;
    int on_error;
    curfew_duration idle;
  };

  struct Task {
    curfew_task_fn fn = nullptr;
    void *arg = nullptr;
    int *result = nullptr;
    void (*release)(void *) = nullptr;
    int64_t place = 0;
    telemetry::TraceParent trace{};
    kernel::ListHook<Task> hook{};
  };

  Group() = default;
  Group(const Group &) = delete;
  Group &operator=(const Group &) = delete;
  ~Group();

  // Returns 0, or the error from making its token.
  int open(const Terms &terms);

  curfew_token token() const { return token_; }

  // Returns 0, or why the task has been dropped.
  int add(Task task);

  // Waits until it has no runner, helping if the pool is full. Returns 0, or -EDEADLK without
  // having done anything.
  int join();

  // Has `dispose` called once it has no runner, which may be now.
  void detach(void (*dispose)(Group &));

  curfew_group_report report();

  // The first failure, or else the first stop, or 0. For after join.
  int verdict() const { return counts_.first_error != 0 ? counts_.first_error : first_stop_; }

  // For an owner whose groups are used after a fork. The child starts with no tasks.
  void before_fork() { lock_.lock(); }
  void after_fork_in_parent() { lock_.unlock(); }
  void after_fork_in_child();

private:
  struct Runner : core::Job {
    Group *group = nullptr;
    const core::Stack *stack = nullptr; // where it runs, once it does
    kernel::ListHook<Runner> listed;
  };

  // How a task ended.
  struct Ending {
    uint64_t curfew_group_report::*counter;
    int code;
    int reason = CURFEW_REASON_NONE;
  };

  int enqueue(const Task &task);
  int add_runner_if_all_busy();
  Runner *withdraw_runner();
  void drain(Runner &runner);
  Ending stop_of_group() const;
  Ending perform(const Task &task) const;
  void settle(const Task &task, const Ending &ending, bool was_running);

  core::Pool *pool_ = nullptr;
  curfew_token token_ = 0;
  unsigned limit_ = 0;
  uint64_t queue_limit_ = 0;
  int on_error_ = 0;
  curfew_duration idle_ = 0;
  char name_[CURFEW_NAME_MAX]{};
  kernel::Atomic<bool> refusing_{false}; // a task has failed, and no more are to start
  kernel::Atomic<bool> changed_{false};  // the joiner should look again

  kernel::Lock lock_;
  kernel::List<Task, &Task::hook> queue_;
  kernel::List<Runner, &Runner::listed> runners_;
  unsigned runner_count_ = 0;
  int64_t added_ = 0;
  int first_stop_ = 0;
  curfew_group_report counts_{};
  const core::Stack *joiner_ = nullptr;
  void (*dispose_)(Group &) = nullptr;
};

} // namespace curfew::policy
