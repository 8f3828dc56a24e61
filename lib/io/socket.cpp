#include "io/socket.h"

#include "core/check.h"
#include "io/turn.h"
#include "kernel/syscall.h"

#include <fcntl.h>

namespace curfew::io {
namespace {

// Returns the option's value, or -errno.
int socket_option(int fd, int name) {
  int value = 0;
  socklen_t size = sizeof value;
  const int error = kernel::sys_int(SYS_getsockopt, fd, SOL_SOCKET, name, &value, &size);
  return error != 0 ? error : value;
}

// Starts a connection without waiting for it.
int start_connecting(int fd, int flags, const sockaddr *address, socklen_t length) {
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

} // namespace

int accept(int fd, sockaddr *address, socklen_t *length, int flags) {
  Waiter waiter(fd, POLLIN, "accept");
  const auto plain = [&] { return kernel::sys(SYS_accept4, fd, address, length, flags); };
  return static_cast<int>(retry(waiter, [&]() -> ssize_t {
    const int status = kernel::sys_int(SYS_fcntl, fd, F_GETFL);
    const bool blocking = status >= 0 && (status & O_NONBLOCK) == 0;
    const int listening = blocking ? socket_option(fd, SO_ACCEPTCONN) : 0;
    if (status < 0 || listening < 0) {
      return std::min(status, listening);
    }
    // Anything but a blocking listener answers at once, if only with an error.
    if (listening == 0) {
      return plain();
    }
    if (available_ring() != nullptr) {
      return waiter.run_on_ring({.kind = kernel::RingOperation::Kind::kAccept,
                                 .fd = fd,
                                 .peer = address,
                                 .peer_length = length,
                                 .flags = flags});
    }
    struct stat file {};
    if (const int error = kernel::sys_int(SYS_fstat, fd, &file)) {
      return error;
    }
    const Turn turn(fd, POLLIN, file);
    return turn.ready() ? plain() : -EAGAIN;
  }));
}

int connection_result(int fd) {
  const int error = socket_option(fd, SO_ERROR);
  return error > 0 ? -error : error;
}

int connect(int fd, const sockaddr *address, socklen_t length) {
  Waiter waiter(fd, POLLOUT, "connect");
  bool waited = false;
  for (;;) {
    if (const int stopped = curfew_check()) {
      return stopped;
    }
    const int flags = kernel::sys_int(SYS_fcntl, fd, F_GETFL);
    if (flags < 0) {
      return flags;
    }
    const bool on_ring = (flags & O_NONBLOCK) == 0 && !waited && available_ring() != nullptr;
    const int result =
        on_ring
            ? static_cast<int>(waiter.run_on_ring({.kind = kernel::RingOperation::Kind::kConnect,
                                                   .fd = fd,
                                                   .address = address,
                                                   .address_length = length}))
            : start_connecting(fd, flags, address, length);
    waited = true;
    if (result == -EINPROGRESS || result == -EALREADY) {
      const int error = waiter.wait_ready();
      return error != 0 ? error : connection_result(fd);
    }
    // A Unix listener's backlog is full, and nothing can be polled for that to change.
    if (result != -EAGAIN && result != -EINTR) {
      return result;
    }
    if (const int error = waiter.pause()) {
      return error;
    }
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
