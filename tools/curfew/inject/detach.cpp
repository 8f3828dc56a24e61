#include "detach.h"

#include "kernel/pidfd.h"
#include "kernel/syscall.h"
#include "log.h"
#include "streams.h"
#include "time/clock.h"
#include "watcher/watcher.h"

#include <csignal>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

namespace curfew::inject {
namespace {

[[noreturn]] void watch(Watcher &watcher, int program) {
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  std::signal(SIGTERM, SIG_DFL);
  std::signal(SIGPIPE, SIG_IGN);
  open_sinks();
  std::ignore = chdir("/");
  pollfd end{program, POLLIN, 0};
  for (time::Deadline next = time::after(watcher.period());; next = watcher.look()) {
    const timespec pause = time::to_timespec(time::remaining(next));
    if (ppoll(&end, 1, &pause, nullptr) > 0) {
      end.fd = -1;
      give_up_log_streams();
    }
    if (end.fd < 0 && watcher.has_nobody_left()) {
      drain_sinks();
      _exit(0);
    }
  }
}

} // namespace

int detach_watcher(Mark mark, const rules::Settings &settings, rules::Waits &waits) {
  auto program = kernel::open_pidfd(getpid());
  if (!program) {
    return program.error();
  }
  Watcher watcher({.root = getpid(), .mark = mark, .has_shim = true}, settings, waits);
  // An orphan would come back to a subreaper, or to the first process of a container. The latter
  // can't be helped, so there the child itself watches.
  const bool is_init = getpid() == 1;
  int is_subreaper = 0;
  prctl(PR_GET_CHILD_SUBREAPER, &is_subreaper, 0, 0, 0);
  prctl(PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0);
  // A child that has no signal for its end is unknown to an ordinary wait.
  const int child = kernel::sys_int(SYS_clone, 0, 0, 0, 0, 0);
  if (child == 0) {
    setsid();
    prctl(PR_SET_NAME, kWatcherName, 0, 0, 0);
    give_up_fds({program->get()});
    if (const pid_t orphan = is_init ? 0 : fork(); orphan != 0) {
      _exit(orphan < 0 ? errno : 0);
    }
    watch(watcher, program->get());
  }
  int status = 0;
  if (child > 0 && !is_init) {
    waitpid(child, &status, static_cast<int>(__WALL));
  }
  prctl(PR_SET_CHILD_SUBREAPER, is_subreaper, 0, 0, 0);
  return child < 0 ? child : WIFEXITED(status) ? -WEXITSTATUS(status) : -EINTR;
}

} // namespace curfew::inject
