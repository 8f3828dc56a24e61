// setrlimit. A sandbox may allow itself no fds, as vsftpd's does, and the kernel then refuses to
// poll even one.
#include "preload/hook/next.h"
#include "preload/inject/config.h"

#include <sys/resource.h>

// A sanitizer calls setrlimit before code that it has instrumented can run.
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)

CURFEW_NEXT(prlimit);
CURFEW_NEXT(setrlimit);

namespace {

int after_setting(int result, int resource, const rlimit *limit) {
  if (result == 0 && resource == RLIMIT_NOFILE && limit != nullptr && limit->rlim_cur == 0) {
    curfew::preload::stand_aside();
  }
  return result;
}

} // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

CURFEW_HOOK int setrlimit(__rlimit_resource_t resource, const rlimit *limit) noexcept {
  return after_setting(next_setrlimit(resource, limit), resource, limit);
}

CURFEW_HOOK int prlimit(pid_t pid, __rlimit_resource resource, const rlimit *limit,
                        rlimit *old) noexcept {
  return after_setting(next_prlimit(pid, resource, limit, old), resource,
                       pid == 0 ? limit : nullptr);
}

// The names that large-file builds call.

CURFEW_HOOK int setrlimit64(__rlimit_resource_t resource, const rlimit64 *limit) noexcept {
  return setrlimit(resource, reinterpret_cast<const rlimit *>(limit));
}

CURFEW_HOOK int prlimit64(pid_t pid, __rlimit_resource resource, const rlimit64 *limit,
                          rlimit64 *old) noexcept {
  return prlimit(pid, resource, reinterpret_cast<const rlimit *>(limit),
                 reinterpret_cast<rlimit *>(old));
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)

#endif
