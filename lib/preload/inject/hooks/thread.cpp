// pthread_create, so that a thread knows the scope in which it was started.
#include "kernel/callers.h"
#include "kernel/memory.h"
#include "preload/hook/next.h"
#include "preload/inject/scopes/origin.h"
#include "preload/inject/scopes/scope.h"

#include <pthread.h>

CURFEW_NEXT(pthread_create);

namespace curfew::preload {
namespace {

struct ThreadStart {
  void *(*run)(void *);
  void *argument;
  curfew_token origin;
};

void *start_with_origin(void *boxed) {
  const ThreadStart start = *kernel::Box<ThreadStart>(static_cast<ThreadStart *>(boxed));
  origin_of_thread = start.origin;
  return start.run(start.argument);
}

// libcurfew's threads, and the shim's own, serve whoever comes next.
bool is_ours(void *(*run)(void *)) {
  const auto *code = reinterpret_cast<const void *>(run);
  return kernel::in_same_module(code, reinterpret_cast<const void *>(&curfew_current)) ||
         kernel::in_same_module(code, reinterpret_cast<const void *>(&start_with_origin));
}

} // namespace
} // namespace curfew::preload

using namespace curfew::preload;

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved names
CURFEW_HOOK int pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                               void *(*run)(void *), void *argument) noexcept {
  const curfew_token origin = may_be_in_scope() ? curfew_current() : origin_of_thread;
  if (origin == 0 || is_ours(run)) {
    return next_pthread_create(thread, attributes, run, argument);
  }
  ThreadStart *start =
      curfew::kernel::make_box<ThreadStart>(ThreadStart{run, argument, origin}).release();
  const int error =
      start != nullptr ? next_pthread_create(thread, attributes, start_with_origin, start) : EAGAIN;
  const curfew::kernel::Box<ThreadStart> unused(error != 0 ? start : nullptr);
  return error;
}
