#include "relay.h"

#include "process/environment.h"
#include "process/keeper/proc.h"
#include "process/pipe.h"
#include "time/clock.h"

#include <cstring>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

namespace curfew::command {
namespace {

int bytes_waiting(int pipe) {
  int count = 0;
  ioctl(pipe, FIONREAD, &count);
  return count;
}

short poll_now(int fd, short events) {
  pollfd polled{.fd = fd, .events = events, .revents = 0};
  poll(&polled, 1, 0);
  return polled.revents;
}

// Returns 0 or an errno.
int write_all(int fd, const char *data, size_t size) {
  while (size > 0) {
    const ssize_t written = write(fd, data, size);
    if (written >= 0) {
      data += written;
      size -= static_cast<size_t>(written);
    } else if (errno == EAGAIN) {
      pollfd room{.fd = fd, .events = POLLOUT, .revents = 0};
      poll(&room, 1, -1);
    } else if (errno != EINTR) {
      return errno;
    }
  }
  return 0;
}

// It may outlive the run, and mustn't then be taken for it, or keep its folder busy.
void stand_apart(char **command) {
  constexpr std::string_view kName = "output-relay";
  prctl(PR_SET_NAME, kName.data());
  const char *last = process::span_of(command).back();
  char *title = program_invocation_name;
  const auto room = static_cast<size_t>(last + std::strlen(last) - title);
  std::fill_n(title, room, '\0');
  std::copy_n(kName.begin(), std::min(room, kName.size()), title);
  kernel::sys(SYS_chdir, "/");
}

} // namespace

int Relay::start(int destination, char **command) {
  auto pipe = process::open_pipe();
  auto control = process::open_channel();
  if (!pipe || !control) {
    return pipe ? control.error() : pipe.error();
  }
  // A command that changes its user can still open /dev/stdout. Only its holders can name the pipe.
  fchmod(pipe->writer.get(), S_IRUSR | S_IWUSR | S_IWGRP | S_IWOTH);
  void *page =
      mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (page == MAP_FAILED) {
    return -errno;
  }
  shared_ = static_cast<Shared *>(page);
  pid_ = fork();
  if (pid_ == 0) {
    stand_apart(command);
    serve(pipe->reader.get(), destination, control->reader.get());
  }
  if (pid_ < 0) {
    return -errno;
  }
  entrance_ = std::move(pipe->writer);
  control_ = std::move(control->writer);
  return 0;
}

// Exits at the end of the stream, or if it can't be written, which the command then finds out as
// it would have without a relay.
size_t Relay::copy_some(int source, int destination) {
  static char buffer[65536];
  shared_->last_output.store(time::kNever.ns);
  const ssize_t size = read(source, buffer, sizeof buffer);
  const int error = size > 0 ? write_all(destination, buffer, static_cast<size_t>(size)) : 0;
  shared_->last_output.store(time::now().ns);
  if (size <= 0 || error != 0) {
    shared_->error.store(error == EPIPE ? 0 : error);
    _exit(0);
  }
  return static_cast<size_t>(size);
}

void Relay::serve(int source, int destination, int control) {
  // Ctrl-C mustn't cost the command its last words. The relay ends when its writers do.
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, nullptr);
  int kept[] = {source, destination, control};
  // libc++ has the sort with the default order only in its run-time library.
  std::ranges::sort(kept, [](int one, int other) { return one < other; });
  process::keeper::close_all_but(kept, std::size(kept));

  pollfd polled[] = {{.fd = source, .events = POLLIN, .revents = 0},
                     {.fd = control, .events = POLLIN, .revents = 0},
                     {.fd = destination, .events = 0, .revents = 0}};
  for (;;) {
    poll(polled, std::size(polled), -1);
    if (polled[1].revents != 0) {
      for (long left = bytes_waiting(source); left > 0;) {
        left -= static_cast<long>(copy_some(source, destination));
      }
      // The answer means "passed on, and staying". Without writers, exit is the answer.
      if ((poll_now(source, POLLIN) & POLLHUP) == 0) {
        send(control, "", 1, MSG_NOSIGNAL);
      }
      polled[1].fd = -1;
    } else if (polled[0].revents != 0) {
      copy_some(source, destination);
    } else if (polled[2].revents != 0) {
      _exit(0); // the reader has left
    }
  }
}

time::Deadline Relay::last_output(time::Deadline now) const {
  if (!entrance_) {
    return time::kLongAgo;
  }
  // The relay marks a copy before it reads, so in this order no byte goes unseen.
  const bool relay_alive = (poll_now(entrance_.get(), 0) & POLLERR) == 0;
  if (relay_alive && bytes_waiting(entrance_.get()) > 0) {
    return now;
  }
  const time::Deadline last{shared_->last_output.load()};
  return last != time::kNever ? last : (relay_alive ? now : time::kLongAgo);
}

int Relay::finish(Inbox &inbox, time::Deadline limit, Fate fate) {
  if (!entrance_) {
    return 0;
  }
  entrance_.reset();
  shutdown(control_.get(), SHUT_WR);
  const int watched[] = {control_.get()};
  char answer = 0;
  ssize_t size = 0;
  while ((size = recv(control_.get(), &answer, 1, MSG_DONTWAIT)) < 0 && time::now() < limit) {
    if (const auto arrival = inbox.wait(watched, limit); arrival && !is_harmless(arrival->signal)) {
      inbox.put_back(*arrival); // for the other stream's relay
      break;
    }
  }
  if (size == 0) {
    waitpid(pid_, nullptr, 0);
  }
  return size < 0 && fate == kEndsWithUs ? EINTR : shared_->error.load();
}

} // namespace curfew::command
