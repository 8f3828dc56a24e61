#include "preload/inject/calls/poll.h"

#include "kernel/poll.h"
#include "preload/inject/calls/wait.h"
#include "preload/inject/limits/adoption.h"
#include "preload/inject/limits/schedule.h"
#include "preload/inject/scopes/refusal.h"
#include "preload/inject/socket.h"
#include "time/clock.h"

#include <sys/mman.h>
#include <sys/stat.h>

namespace curfew::preload {
namespace {

Wants wanted(const pollfd &fd) { return wants_of(static_cast<uint16_t>(fd.events)); }

bool is_own_epoll(int fd) { return slot_of(fd) == kEpoll || slot_of(fd) == kIdleEpoll; }

// Calls `visit` for each direction in which a covered socket is polled.
template <class Visit> void for_each_wait(std::span<const pollfd> fds, Visit visit) {
  for (const pollfd &fd : fds) {
    if (Connection *connection = known_connection(fd.fd)) {
      for (const Direction way : kDirections) {
        if (wanted(fd)[way]) {
          visit(*connection, way);
        }
      }
    }
  }
}

// Reviews the fds and copies them to `polled`, less what is delayed. Returns when to do so again.
Deadline prepare(const char *call, std::span<const pollfd> fds, std::span<pollfd> polled,
                 Deadline now) {
  Deadline until = kNever;
  for (size_t i = 0; i < fds.size(); ++i) {
    const pollfd &fd = fds[i];
    polled[i] = {.fd = fd.fd, .events = fd.events, .revents = 0};
    if (Connection *connection = known_connection(fd.fd)) {
      const Deadline next = review(*connection, fd.fd, wanted(fd), {call}, now);
      until = std::min(until, wake_for(*connection, wanted(fd), next, now));
      const auto delayed = static_cast<int>(delayed_events(*connection, now));
      polled[i].events = static_cast<short>(polled[i].events & ~delayed);
    } else if (is_own_epoll(fd.fd)) {
      until = std::min({until, review_due(call, now), now + epoll_patience()});
    }
  }
  return until;
}

void deliver(std::span<const pollfd> polled, std::span<pollfd> fds, Deadline now) {
  for (size_t i = 0; i < fds.size(); ++i) {
    pollfd &fd = fds[i];
    fd.revents = polled[i].revents;
    Connection *connection = fd.revents != 0 ? known_connection(fd.fd) : nullptr;
    if (connection != nullptr) {
      settle_connect(*connection, fd.fd, now);
      if (connection->phase.load() == Phase::kExpired && still_refers(fd.fd, *connection)) {
        fd.revents |= POLLERR;
      }
    }
  }
}

template <class Applies> int show(std::span<pollfd> fds, short events, Applies applies) {
  int count = 0;
  for (pollfd &fd : fds) {
    const int asked = fd.events & (kReadEvents | kWriteEvents);
    fd.revents = static_cast<short>(fd.fd >= 0 && applies(fd) ? asked | events : 0);
    count += fd.revents != 0 ? 1 : 0;
  }
  return count;
}

bool hangs_up(const pollfd &fd) {
  struct stat status {};
  const bool read_pipe =
      (fd.events & kReadEvents) != 0 && status_of(fd.fd, status) == 0 && S_ISFIFO(status.st_mode);
  if (read_pipe) {
    Refusal::note_hang_up(fd.fd);
  }
  return read_pipe;
}

// What is really ready comes first, so that a loop that can't be ended still gets on with its work.
int answer_as_the_kernel_could(const Refusal &refusal, std::span<pollfd> fds, Duration timeout) {
  if (const int ready = kernel::poll_now(fds)) {
    return ready;
  }
  const Refusal::Answer answer = refusal.answer_for_wait(timeout != kForever);
  if (answer == Refusal::Answer::kTimedOut) {
    return Refusal::looking_whole(0);
  }
  const int shown = answer == Refusal::Answer::kHungUp ? show(fds, POLLHUP, hangs_up) : 0;
  return shown != 0 ? Refusal::looking_whole(shown) : -EINTR;
}

// Libraries word a socket's error well and poll's own badly, so the former is tried first. Returns
// kGoOn if the call doesn't wait, and has no socket to show the stop on.
constexpr int kGoOn = INT_MIN;
int refuse(const Scope &scope, int stopped, std::span<pollfd> fds, Duration timeout) {
  const int sockets = show(fds, POLLERR, [](const pollfd &fd) { return can_show_stop(fd.fd); });
  if (sockets == 0 && timeout == 0) {
    return kGoOn;
  }
  const Refusal refusal(scope, fds.empty() ? Refusal::kPolling : -8 - fds[0].fd);
  if (sockets != 0 && !refusal.in_vain()) {
    return sockets;
  }
  if (!refusal.takes_errors()) {
    return answer_as_the_kernel_could(refusal, fds, timeout);
  }
  if (sockets != 0 || !refusal.in_vain()) {
    return stopped;
  }
  return Refusal::looking_whole(show(fds, POLLHUP, [](const pollfd & /*fd*/) { return true; }));
}

} // namespace

// NOLINTNEXTLINE(cppcoreguidelines-pro-type-member-init): the user fills it
PollArray::PollArray(size_t count) : span_(local_.data(), count) {
  if (count > local_.size()) {
    void *memory = mmap(nullptr, count * sizeof(pollfd), PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    span_ = memory != MAP_FAILED ? std::span(static_cast<pollfd *>(memory), count)
                                 : std::span<pollfd>{};
  }
}

PollArray::~PollArray() {
  if (span_.size() > local_.size()) {
    munmap(span_.data(), span_.size_bytes());
  }
}

bool is_covered_in_poll(int fd) {
  Adopted adopted = connection_of(fd);
  return !adopted || *adopted != nullptr || is_own_epoll(fd);
}

bool can_show_stop(int fd) { return identify_socket(fd).inode != 0 && !is_socket_pair(fd); }

int governed_poll(const char *call, std::span<pollfd> fds, Duration timeout, const sigset_t *mask) {
  const PollArray array(fds.size() + 1);
  const std::span<pollfd> polled = array.span();
  if (polled.empty()) {
    return -ENOMEM;
  }
  for (const pollfd &fd : fds) {
    if (const int error = connection_of(fd.fd).error()) {
      return error;
    }
  }
  Scope scope;
  Wait wait(scope, call, mask);
  Deadline now = time::now();
  const Deadline end = now + timeout;
  for_each_wait(fds, [&](Connection &connection, Direction way) { connection.look(way, now); });
  for (;;) {
    if (const int stopped = scope.stopped()) {
      if (const int result = refuse(scope, stopped, fds, timeout); result != kGoOn) {
        return result;
      }
    }
    const Deadline until = std::min(end, prepare(call, fds, polled, now));
    for_each_wait(fds, [&](Connection &one, Direction way) { one.stay(way, now, until); });
    const int ready = wait.sleep(polled, now, until);
    now = time::now();
    for_each_wait(fds, [&](Connection &one, Direction way) { one.stay(way, now, now); });
    if (ready != 0 || (now >= end && (timeout == 0 || scope.stopped_by(end) == 0))) {
      deliver(polled, fds, now);
      return ready;
    }
  }
}

Duration to_duration(const timespec *timeout) {
  if (timeout == nullptr) {
    return kForever;
  }
  if (timeout->tv_sec < 0 || timeout->tv_nsec < 0 || timeout->tv_nsec >= time::kSecond) {
    return -1;
  }
  return time::saturating_add(time::saturating_multiply(timeout->tv_sec, time::kSecond),
                              timeout->tv_nsec);
}

} // namespace curfew::preload
