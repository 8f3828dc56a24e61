#include "kernel/thread.h"

#include <cerrno>
#include <csignal>
#include <initializer_list>
#include <sys/prctl.h>

namespace curfew::kernel {

namespace {

// The processors are set from outside: a thread that began beside a busy caller might never run.
int create_thread(pthread_t &thread, void *(*run)(void *), void *argument,
                  const cpu_set_t *processors) {
  pthread_attr_t attributes;
#ifdef __GLIBC__
  int error = EINVAL;
  if (processors != nullptr && pthread_attr_init(&attributes) == 0) {
    error = pthread_attr_setaffinity_np(&attributes, sizeof *processors, processors);
    error = error != 0 ? error : pthread_create(&thread, &attributes, run, argument);
    pthread_attr_destroy(&attributes);
  }
  return error == 0 ? 0 : pthread_create(&thread, nullptr, run, argument);
#else
  // These threads run the user's functions, for which musl's 128 KiB would be too little.
  constexpr size_t kStack = size_t{8} << 20;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kStack);
  const int error = pthread_create(&thread, &attributes, run, argument);
  pthread_attr_destroy(&attributes);
  if (error == 0 && processors != nullptr) {
    pthread_setaffinity_np(thread, sizeof *processors, processors);
  }
  return error;
#endif
}

} // namespace

int start_thread(void *(*run)(void *), void *argument, const cpu_set_t *processors) {
  sigset_t blocked;
  sigfillset(&blocked);
  // A blocked fault kills the process without running the host's crash handler.
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS}) {
    sigdelset(&blocked, fault);
  }
  sigset_t callers;
  pthread_sigmask(SIG_BLOCK, &blocked, &callers);
  pthread_t thread{};
  const int error = create_thread(thread, run, argument, processors);
  pthread_sigmask(SIG_SETMASK, &callers, nullptr);
  if (error == 0) {
    pthread_detach(thread);
  }
  return -error;
}

void name_this_thread(const char *name) { prctl(PR_SET_NAME, name); }

} // namespace curfew::kernel
