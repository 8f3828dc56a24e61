// SO_RCVTIMEO and SO_SNDTIMEO on the virtual clock. The options stay in the kernel as the program
// set them, so they follow the socket through dup, accept, fork and exec.
#pragma once

#include "preload/warp/stamps.h"
#include "preload/warp/timerfd.h"
#include "preload/warp/timers.h"
#include "preload/warp/traffic.h"
#include "preload/warp/wait.h"

#include <sys/socket.h>

namespace curfew::warp {

// How long a call on `fd` with these MSG_ flags may block; 0 if no socket timeout applies.
Duration socket_timeout(int fd, int option, int flags);

void note_socket_option(int level, int option);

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

// The rest wrap `call()` likewise, for one kind of call each.
template <class Call> long receive_on(int fd, int flags, Call call) {
  const long result = on_socket(fd, SO_RCVTIMEO, flags, call);
  if (result > 0) {
    note_use(fd);
  }
  return result;
}

template <class Call> long read_on(int fd, Call call) {
  const long result = receive_on(fd, 0, call);
  return result == sizeof(uint64_t) && was_cancelled(fd) ? -ECANCELED : result;
}

template <class Call> long receive_message(int fd, msghdr *message, int flags, Call call) {
  const long result = receive_on(fd, flags, call);
  if (result >= 0) {
    translate_stamps(*message);
  }
  return result;
}

template <class Call> long receive_messages(int fd, mmsghdr *messages, int flags, Call call) {
  const long count = receive_on(fd, flags, call);
  for (long i = 0; i < count; ++i) {
    translate_stamps(messages[i].msg_hdr);
  }
  return count;
}

// `size` is how much it is to send, or 0 if that takes some finding out.
template <class Call> long send_on(int fd, size_t size, int flags, Call call) {
  // Before, since it may block; and after, since the launcher may have looked in between.
  const Connection *connection = note_use(fd);
  const long result = on_socket(fd, SO_SNDTIMEO, flags, call);
  if (connection != nullptr) {
    region().connections.mark_used(*connection);
  } else {
    note_room(fd, result == -EAGAIN || (result >= 0 && static_cast<size_t>(result) < size));
  }
  return result;
}

template <class Call> long write_on(int fd, size_t size, Call call) {
  count_write();
  return send_on(fd, size, 0, call);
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
