#include "idle.h"

#include "kernel/syscall.h"
#include "time/clock.h"

#include <fcntl.h>
#include <sys/epoll.h>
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

int IdleWatch::start(const Options &options, process::keeper::Stdio &stdio) {
  const bool first_time = std::exchange(limit_, options.idle) != options.idle;
  const int error = first_time ? watch_streams(options) : 0;
  stdio = {.fds = {-1, relays_[0].entrance(), relays_[1].entrance()}, .merge_errors = merged_};
  restart();
  return error;
}

int IdleWatch::watch_streams(const Options &options) {
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) < 0 || watch_terminal(stream)) {
      continue;
    }
    // Through two pipes, the lines of the two streams would lose their order.
    if (stream == STDERR_FILENO && same_file(STDOUT_FILENO, STDERR_FILENO)) {
      merged_ = true;
    } else if (const int error = relays_[stream - 1].start(stream, options.command)) {
      return error;
    }
  }
  return 0;
}

// After each write, by whatever name the terminal was opened, the kernel wakes those who wait for
// room in it. Edge-triggered epoll reports each of those wake-ups.
bool IdleWatch::watch_terminal(int stream) {
  if (isatty(stream) == 0) {
    return false;
  }
  if (!terminal_events_) {
    terminal_events_ =
        std::move(*kernel::adopt_internal(kernel::sys_int(SYS_epoll_create1, EPOLL_CLOEXEC)));
  }
  epoll_event room{.events = EPOLLOUT | EPOLLET, .data = {}};
  const bool watching = epoll_ctl(terminal_events_.get(), EPOLL_CTL_ADD, stream, &room) == 0;
  terminal_ = watching ? stream : terminal_;
  return watching;
}

// A terminal that takes no output, as after Ctrl-S, is what keeps the command quiet.
bool IdleWatch::terminal_is_active() {
  if (terminal_ < 0) {
    return false;
  }
  epoll_event events[2];
  pollfd room{.fd = terminal_, .events = POLLOUT, .revents = 0};
  return epoll_wait(terminal_events_.get(), events, std::size(events), 0) > 0 ||
         poll(&room, 1, 0) == 0;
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

int IdleWatch::finish(Inbox &inbox, time::Deadline limit, Relay::Fate fate) {
  const int error = relays_[0].finish(inbox, limit, fate);
  return std::max(error, relays_[1].finish(inbox, limit, fate));
}

} // namespace curfew::command
