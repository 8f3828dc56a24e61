// Try first, wait second: the loop behind every I/O call.
#pragma once

#include "core/wait.h"

#include <sys/types.h>

namespace curfew::io {

// The waits of one call, across which its idle time adds up.
class Waiter {
public:
  Waiter(int fd, short events, const char *call) : fd_(fd), events_(events), call_(call) {}

  // Waits until another try is worth making. Returns 0, or why the call must end.
  int wait_ready();
  // The same, for a hold-up that poll can't see.
  int pause();

  // Runs an operation on the thread's ring, which must exist. -EAGAIN if the ring has broken.
  ssize_t run_on_ring(const kernel::RingOperation &operation);

private:
  time::Deadline idle_since();

  int fd_;
  short events_;
  const char *call_;
  time::Deadline idle_since_ = time::kNever;
  int wakes_ = 0;
  time::Duration pause_ = 0;
};

// The calling thread's ring, if it can have one.
kernel::Ring *available_ring();

// Repeats `attempt`, which must not block, for as long as it gives -EAGAIN.
template <class Attempt> ssize_t retry(Waiter &waiter, Attempt attempt) {
  for (;;) {
    if (const int stopped = curfew_check()) {
      return stopped;
    }
    const ssize_t result = attempt();
    if (result != -EAGAIN && result != -EINTR) [[likely]] {
      return result;
    }
    if (const int error = result == -EAGAIN ? waiter.wait_ready() : 0) {
      return error;
    }
  }
}

// Returns what curfew_poll does.
int poll(std::span<pollfd> fds, time::Deadline limit);

} // namespace curfew::io
