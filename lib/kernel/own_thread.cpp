#include "kernel/own_thread.h"

#include "kernel/last_thread.h"
#include "kernel/memory.h"
#include "kernel/syscall.h"
#include "kernel/thread.h"

#include <sched.h>
#include <sys/resource.h>

namespace curfew::kernel {
namespace {

// Nothing is set unless it differs, since a sandbox may forbid setting. The kernel refuses to let
// an ordinary user's thread rise again from SCHED_IDLE or a higher nice value.
void take_priority_of(pid_t first) {
  const int policy = sys_int(SYS_sched_getscheduler, first) & ~SCHED_RESET_ON_FORK;
  sched_param theirs{};
  sched_param ours{};
  if (policy >= 0 && sys(SYS_sched_getparam, first, &theirs) == 0 &&
      sys(SYS_sched_getparam, 0, &ours) == 0 &&
      (policy != sys_int(SYS_sched_getscheduler, 0) ||
       theirs.sched_priority != ours.sched_priority)) {
    sys(SYS_sched_setscheduler, 0, policy, &theirs);
  }
  constexpr int kNiceBase = 20; // the system call gives this less the nice value
  const int priority = sys_int(SYS_getpriority, PRIO_PROCESS, first);
  if (priority > 0 && priority != sys_int(SYS_getpriority, PRIO_PROCESS, 0)) {
    sys(SYS_setpriority, PRIO_PROCESS, 0, kNiceBase - priority);
  }
}

struct OwnThread {
  const char *name;
  void (*run)(void *);
  void *argument;
  bool from_first;
};

void *run_own_thread(void *boxed) {
  const OwnThread self = *Box<OwnThread>(static_cast<OwnThread *>(boxed));
  name_this_thread(self.name);
  if (!self.from_first) {
    take_priority_of(getpid());
  }
  const CountedThread counted;
  self.run(self.argument);
  return nullptr;
}

int start_on_processors_of(pid_t first, OwnThread &thread) {
  cpu_set_t theirs{};
  cpu_set_t ours{};
  const bool differ = sched_getaffinity(first, sizeof theirs, &theirs) == 0 &&
                      sched_getaffinity(0, sizeof ours, &ours) == 0 && !CPU_EQUAL(&theirs, &ours);
  return start_thread(run_own_thread, &thread, differ ? &theirs : nullptr);
}

} // namespace

int start_own_thread(const char *name, void (*run)(void *), void *argument) {
  const pid_t first = getpid();
  const bool from_first = sys(SYS_gettid) == first;
  OwnThread *thread = make_box<OwnThread>(OwnThread{name, run, argument, from_first}).release();
  if (thread == nullptr) {
    return -ENOMEM;
  }
  const int error =
      from_first ? start_thread(run_own_thread, thread) : start_on_processors_of(first, *thread);
  const Box<OwnThread> unused(error != 0 ? thread : nullptr);
  return error;
}

} // namespace curfew::kernel
