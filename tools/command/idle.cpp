#include "idle.h"

#include "kernel/syscall.h"
#include "process/procfs.h"
#include "time/clock.h"

#include <fcntl.h>
#include <sys/inotify.h>
#include <sys/stat.h>

namespace curfew::command {
namespace {

bool same_file(int first, int second) {
  struct stat a {};
  struct stat b {};
  return fstat(first, &a) == 0 && fstat(second, &b) == 0 && a.st_dev == b.st_dev &&
         a.st_ino == b.st_ino;
}

} // namespace

int IdleWatch::start(time::Duration limit, process::Launch &launch) {
  limit_ = limit;
  if (limit == time::kForever) {
    return 0;
  }
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) {
    Relay &relay = relays_[stream - 1];
    if (fcntl(stream, F_GETFD) < 0 || watch_terminal(stream)) {
      continue;
    }
    // Through two pipes, the lines of the two streams would lose their order.
    if (stream == STDERR_FILENO && same_file(STDOUT_FILENO, STDERR_FILENO)) {
      launch.merge_errors = true;
    } else if (const int error = relay.start(stream)) {
      return error;
    }
    launch.stdio[stream] = relay.entrance();
  }
  restart();
  return 0;
}

bool IdleWatch::watch_terminal(int stream) {
  if (isatty(stream) == 0) {
    return false;
  }
  if (!terminal_events_) {
    const int flags = IN_CLOEXEC | IN_NONBLOCK;
    terminal_events_ =
        std::move(*kernel::adopt_internal(kernel::sys_int(SYS_inotify_init1, flags)));
  }
  const process::ProcPath path("/proc/self/fd/", stream);
  const bool watching = inotify_add_watch(terminal_events_.get(), path.c_str(), IN_MODIFY) >= 0;
  terminal_ = watching ? stream : terminal_;
  return watching;
}

// A terminal that takes no output, as after Ctrl-S, is what keeps the command quiet.
bool IdleWatch::terminal_is_active() {
  if (terminal_ < 0) {
    return false;
  }
  alignas(inotify_event) char events[1024];
  pollfd room{.fd = terminal_, .events = POLLOUT, .revents = 0};
  return read(terminal_events_.get(), events, sizeof events) > 0 || poll(&room, 1, 0) == 0;
}

time::Deadline IdleWatch::deadline() {
  if (limit_ == time::kForever) {
    return time::kNever;
  }
  if (terminal_is_active()) {
    restart();
  }
  for (const Relay &relay : relays_) {
    last_output_ = std::max(last_output_, relay.last_output(time::now()));
  }
  return last_output_ + limit_;
}

void IdleWatch::restart() { last_output_ = time::now(); }

int IdleWatch::finish(Inbox &inbox, time::Deadline limit) {
  const int error = relays_[0].finish(inbox, limit);
  return std::max(error, relays_[1].finish(inbox, limit));
}

} // namespace curfew::command
