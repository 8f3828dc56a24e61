#include "kernel/thread.h"

#include <csignal>
#include <initializer_list>
#include <sys/prctl.h>

namespace curfew::kernel {

int start_thread(void *(*run)(void *), void *argument, const pthread_attr_t *attributes) {
  sigset_t blocked;
  sigfillset(&blocked);
  // A blocked fault kills the process without running the host's crash handler.
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS}) {
    sigdelset(&blocked, fault);
  }
  sigset_t callers;
  pthread_sigmask(SIG_BLOCK, &blocked, &callers);
  pthread_t thread{};
  const int error = pthread_create(&thread, attributes, run, argument);
  pthread_sigmask(SIG_SETMASK, &callers, nullptr);
  if (error == 0) {
    pthread_detach(thread);
  }
  return -error;
}

void name_this_thread(const char *name) { prctl(PR_SET_NAME, name); }

} // namespace curfew::kernel
