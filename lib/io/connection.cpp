#include "io/connection.h"

#include "core/check.h"
#include "kernel/socket_option.h"

#include <fcntl.h>

namespace curfew::io {
namespace {

// One try, which doesn't wait. Linux has no flag for that but the open file's, and a socket that
// isn't connected yet has no other use that could notice.
int try_connect(int fd, const sockaddr *address, socklen_t length) {
  const int flags = kernel::sys_int(SYS_fcntl, fd, F_GETFL);
  if (flags < 0) {
    return flags;
  }
  const bool blocking = (flags & O_NONBLOCK) == 0;
  if (blocking) {
    if (const int error = kernel::sys_int(SYS_fcntl, fd, F_SETFL, flags | O_NONBLOCK)) {
      return error;
    }
  }
  const int result = kernel::sys_int(SYS_connect, fd, address, length);
  const int restored = blocking ? kernel::sys_int(SYS_fcntl, fd, F_SETFL, flags) : 0;
  return restored != 0 ? restored : result;
}

bool has_peer(int fd) {
  sockaddr_storage peer{};
  socklen_t size = sizeof peer;
  return kernel::sys(SYS_getpeername, fd, &peer, &size) != -ENOTCONN;
}

} // namespace

int accept(int fd, sockaddr *address, socklen_t *length, int flags) {
  if (const int stopped = curfew_check()) {
    return stopped;
  }
  Waiter waiter(fd, POLLIN | POLLRDHUP, "accept");
  waiter.take_turns();
  const auto plain = [&] { return kernel::sys(SYS_accept4, fd, address, length, flags); };
  return static_cast<int>(waiter.retry([&]() -> ssize_t {
    // Once shut down, a Unix listener still gives EAGAIN where a blocking call would give this.
    const bool shut_down = waiter.saw(POLLRDHUP);
    const ssize_t result = waiter.call_plainly(plain);
    return result == -EAGAIN && shut_down ? -EINVAL : result;
  }));
}

int finish_connecting(Waiter &waiter, int fd, const sockaddr *address, socklen_t length) {
  int error = 0;
  // The last test is for a process that may not poll.
  for (bool over = false; !over; over = waiter.saw(~0) || error != 0 || has_peer(fd)) {
    if (const int stopped = waiter.wait_ready()) {
      return stopped;
    }
    error = kernel::socket_error(fd);
  }
  return settle_connection(fd, error, address, length);
}

int settle_connection(int fd, int error, const sockaddr *address, socklen_t length) {
  // The kernel counts the socket as connecting until a connect has seen how that ended. After a
  // failure, the same address could begin a new attempt.
  if (error == 0 && has_peer(fd)) {
    const int settled = address != nullptr ? try_connect(fd, address, length) : 0;
    return settled == -EISCONN ? 0 : settled;
  }
  const sockaddr nowhere{.sa_family = AF_UNSPEC, .sa_data = {}};
  kernel::sys(SYS_connect, fd, &nowhere, sizeof nowhere);
  return error != 0 ? error : -ECONNABORTED;
}

int connect(int fd, const sockaddr *address, socklen_t length) {
  if (const int stopped = curfew_check()) {
    return stopped;
  }
  Waiter waiter(fd, POLLOUT, "connect");
  for (int result = try_connect(fd, address, length);;) {
    if (result == -EINPROGRESS || result == -EALREADY) {
      return finish_connecting(waiter, fd, address, length);
    }
    // A Unix listener's backlog is full, and nothing can be polled for that to change.
    if (result != -EINTR &&
        (result != -EAGAIN || kernel::socket_option(fd, SO_DOMAIN) != AF_UNIX)) {
      return result;
    }
    if (const int error = waiter.pause()) {
      return error;
    }
    result = try_connect(fd, address, length);
  }
}

int set_socket_timeouts(int fd) {
  const int stopped = curfew_check();
  time::Duration limit = time::remaining(core::current_deadline());
  limit = std::min(limit, core::idle_limit().length);
  const timeval setting = limit == time::kForever ? timeval{} : time::to_timeval(limit);
  for (const int name : {SO_RCVTIMEO, SO_SNDTIMEO}) {
    if (const int error =
            kernel::sys_int(SYS_setsockopt, fd, SOL_SOCKET, name, &setting, sizeof setting)) {
      return error;
    }
  }
  if (core::in_scope()) {
    core::current.top->state.fetch_or(core::State::kLentOut);
  }
  return stopped;
}

} // namespace curfew::io
