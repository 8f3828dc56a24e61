#include "preload/hook/start.h"

#include "preload/hook/reentry.h"

#include <sched.h>
#include <unistd.h>

namespace curfew::hook {

bool Start::run() {
  if (Inside::active() || environ == nullptr) {
    return false;
  }
  const KeepErrno keep;
  const Inside inside;
  const int self = getpid();
  int seen = kNotYet;
  if (state_.compare_exchange_strong(seen, self)) {
    set_up_();
    state_.store(kDone);
    return true;
  }
  // A child forked half way through has no thread that would finish it.
  for (; seen == self; seen = state_.load()) {
    sched_yield();
  }
  return seen == kDone;
}

} // namespace curfew::hook
