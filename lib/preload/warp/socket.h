// SO_RCVTIMEO and SO_SNDTIMEO on the virtual clock. The options stay in the kernel as the program
// set them, so they follow the socket through dup, accept, fork and exec.
#pragma once

#include "preload/warp/timers.h"
#include "preload/warp/wait.h"

#include <sys/socket.h>

namespace curfew::warp {

// How long a call on `fd` with these MSG_ flags may block; 0 if no socket timeout applies.
Duration socket_timeout(int fd, int option, int flags);

void note_socket_option(int level, int option);
// Call this for a socket that has just been connected or accepted.
void note_connection(int fd);

// Call this after a getsockopt has succeeded. It turns the ages in TCP_INFO into virtual ones.
void correct_socket_option(int fd, int level, int option, void *value, socklen_t size);

// Wraps `call()`, which blocks on `fd` and returns a value or -errno.
template <class Call> long on_socket(int fd, int option, int flags, Call call) {
  serve_inherited_timers();
  const Duration length =
      active() && region().has_socket_timeouts ? socket_timeout(fd, option, flags) : 0;
  if (length == 0) {
    return call();
  }
  const Instant deadline = after(length);
  bool first = true;
  return wait_until(deadline, -EAGAIN, [&](Wait &wait) -> long {
    if (!std::exchange(first, false) && now() >= deadline) {
      return -EAGAIN;
    }
    wait.without_timeout();
    return call();
  });
}

template <class Call> long connect_socket(int fd, const sockaddr *address, Call call) {
  // A TCP connect that times out goes on in the background, and calling again waits for it again.
  long unfinished = 0;
  const long result = on_socket(fd, SO_SNDTIMEO, 0, [&]() -> long {
    const long outcome = call();
    const bool goes_on = outcome == -EINPROGRESS || outcome == -EALREADY;
    if (unfinished == 0 && goes_on) {
      unfinished = outcome;
    } else if (unfinished == 0 && outcome == -EINTR && address->sa_family != AF_UNIX) {
      unfinished = -EINPROGRESS;
    }
    return goes_on ? -EAGAIN : outcome;
  });
  note_connection(fd);
  return result == -EAGAIN && unfinished != 0 ? unfinished : result;
}

template <class Call> long accept_socket(int fd, Call call) {
  const long result = on_socket(fd, SO_RCVTIMEO, 0, call);
  if (result >= 0) {
    note_connection(static_cast<int>(result));
  }
  return result;
}

} // namespace curfew::warp
