#include "preload/warp/socket.h"

#include <fcntl.h>

namespace curfew::warp {

Duration socket_timeout(int fd, int option, int flags) {
  timeval value{};
  socklen_t size = sizeof value;
  const int never_wait = MSG_DONTWAIT | (option == SO_RCVTIMEO ? MSG_ERRQUEUE | MSG_OOB : 0);
  if ((flags & never_wait) != 0) {
    return 0;
  }
  const long error = raw(SYS_getsockopt, fd, SOL_SOCKET, option, &value, &size);
  const Duration length = to_duration({value.tv_sec, value.tv_usec * kMicrosecond});
  const long mode = length != 0 ? raw(SYS_fcntl, fd, F_GETFL) : error;
  if (mode < 0 && mode != -ENOTSOCK && mode != -EBADF) {
    warn("can't examine its sockets, whose timeouts stay on the real clock");
  }
  return mode >= 0 && (mode & O_NONBLOCK) == 0 ? length : 0;
}

void note_socket_option(int level, int option) {
  constexpr int kRcvTimeoNew = 66;
  constexpr int kSndTimeoNew = 67;
  const bool is_timeout = option == SO_RCVTIMEO || option == SO_SNDTIMEO ||
                          option == kRcvTimeoNew || option == kSndTimeoNew;
  const bool asks_for_stamps = option == SO_TIMESTAMP || option == SO_TIMESTAMPNS ||
                               option == SO_TIMESTAMPING ||
                               (option >= kTimestampNew && option <= kTimestampingNew);
  if (level == SOL_SOCKET && (is_timeout || asks_for_stamps) && active()) {
    (is_timeout ? region().has_socket_timeouts : region().has_stamped_sockets) = true;
  }
}

} // namespace curfew::warp
