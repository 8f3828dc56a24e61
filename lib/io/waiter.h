// The waits of one I/O call, across which its idle time adds up.
#pragma once

#include "core/wait.h"
#include "kernel/backlog.h"
#include "kernel/syscall.h"

#include <sys/types.h>

namespace curfew::io {

class Waiter {
public:
  Waiter(int fd, short events, const char *call)
      : polled_{.fd = fd, .events = events, .revents = 0}, call_(call) {}

  // For an fd whose queue shows progress that poll doesn't.
  void watch_backlog() { watches_backlog_ = true; }
  // For a call that takes one datagram or connection, so that each need wake only one thread.
  void take_turns() { takes_turns_ = true; }

  // Waits until another try is worth making, or at most until `limit`. Returns 0, or why the call
  // must end. After 0 the caller must make that try, whatever happens to the scope.
  int wait_ready(time::Deadline limit = time::kNever);
  // The same, for a hold-up that poll can't see.
  int pause(time::Deadline limit = time::kNever);
  // Whether the last wait saw any of these.
  bool saw(short events) const { return (polled_.revents & events) != 0; }
  void note_progress();
  // curfew_check for a call that has waited: a report names it.
  int check() const;

  // Makes a system call that has no flag against blocking, and returns its result or why the scope
  // has stopped. It is -EAGAIN if the fd has O_NONBLOCK, the thread may not block, or `limit` has
  // come. kernel_waited() says whether the kernel was left to wait for as long as it would.
  template <class Call> ssize_t call_plainly(Call call, time::Deadline limit = time::kNever) {
    ssize_t result = -EAGAIN;
    const auto finished = [&] { return (result = call()) != -EINTR; };
    const int error = run_call(core::Until(finished), limit);
    return error != 0 ? error : result;
  }
  bool kernel_waited() const { return kernel_waited_; }

  // Repeats `attempt` for as long as it gives -EAGAIN.
  template <class Attempt> ssize_t retry(Attempt attempt) {
    for (;;) {
      const ssize_t result = attempt();
      if (result != -EAGAIN && result != -EINTR) {
        return result;
      }
      if (const int error = result == -EAGAIN ? wait_ready() : check()) {
        return error;
      }
    }
  }

private:
  int run_call(core::Until call, time::Deadline limit);
  int wait(core::Wait how);

  pollfd polled_;
  const char *call_;
  time::Deadline idle_since_ = time::kNever;
  kernel::Backlog backlog_;
  int wakes_ = 0;
  time::Duration pause_ = 0;
  bool watches_backlog_ = false;
  bool takes_turns_ = false;
  bool kernel_waited_ = false;
};

// Returns what curfew_poll does.
int poll(std::span<pollfd> fds, time::Deadline limit);

} // namespace curfew::io
