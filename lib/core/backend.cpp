#include "core/backend.h"

#include "core/thread.h"
#include "kernel/backend.h"

namespace curfew::core {
namespace {

using kernel::BackendChoice;

const char *explain_refusal(int error) {
  switch (error) {
  case -EPERM:
  case -EACCES:
    return "io_uring is forbidden by a seccomp filter, a security module or the sysctl "
           "kernel.io_uring_disabled";
  case -ENOSYS:
    return "io_uring is missing from this kernel, or hidden by a seccomp filter";
  case -EINVAL:
    return "this kernel's io_uring lacks IORING_SETUP_DEFER_TASKRUN, which came with Linux 6.1";
  case -ENOMEM:
    return "there is no memory for a ring: raise RLIMIT_MEMLOCK (ulimit -l)";
  case -EMFILE:
  case -ENFILE:
    return "there is no file descriptor for a ring: raise RLIMIT_NOFILE (ulimit -n)";
  case -EOPNOTSUPP:
    return "libcurfew was built without io_uring: rebuild with -Dio_uring=enabled";
  case kernel::kRingCapReached:
    return "this process has made all the rings that it may: 64, or fewer unless RLIMIT_MEMLOCK "
           "(ulimit -l) is large";
  default:
    return "the kernel refused this thread's ring";
  }
}

} // namespace

int honour_backend_choice(Thread &thread) {
  const BackendChoice choice = kernel::backend_choice();
  if (choice == BackendChoice::kInvalid) {
    return -EINVAL;
  }
  if (choice != BackendChoice::kUring || thread.ring.open() != nullptr) {
    return 0;
  }
  const int error = thread.ring.error();
  return error == kernel::kRingCapReached ? 0 : error;
}

int describe_backend(curfew_backend_report &report) {
  const BackendChoice choice = kernel::backend_choice();
  auto attached = this_thread();
  if (!attached) {
    report.name = "none";
    report.error = attached.error();
    if (choice == BackendChoice::kInvalid) {
      report.why = "CURFEW_BACKEND has an unknown value: use auto, uring or timerfd";
    } else {
      report.why = choice == BackendChoice::kUring ? explain_refusal(report.error)
                                                   : "there is no memory for this thread's state";
    }
    return report.error;
  }
  Thread &thread = **attached;
  if (thread.ring.open() != nullptr) {
    report.backend = CURFEW_BACKEND_URING;
    report.name = "uring";
    report.why = choice == BackendChoice::kUring ? "CURFEW_BACKEND asks for uring"
                                                 : "the kernel allows io_uring";
  } else {
    report.backend = CURFEW_BACKEND_TIMERFD;
    report.name = "timerfd";
    report.error = thread.ring.error();
    report.why =
        report.error == 0 ? "CURFEW_BACKEND asks for timerfd" : explain_refusal(report.error);
  }
  return report.backend;
}

} // namespace curfew::core
