#include "preload/warp/socket.h"

#include <fcntl.h>
#include <netinet/in.h>

namespace curfew::warp {

Duration socket_timeout(int fd, int option, int flags) {
  timeval value{};
  socklen_t size = sizeof value;
  const int never_wait = MSG_DONTWAIT | (option == SO_RCVTIMEO ? MSG_ERRQUEUE | MSG_OOB : 0);
  if ((flags & never_wait) != 0 ||
      raw(SYS_getsockopt, fd, SOL_SOCKET, option, &value, &size) != 0) {
    return 0;
  }
  const Duration length = to_duration({value.tv_sec, value.tv_usec * kMicrosecond});
  return length != 0 && (raw(SYS_fcntl, fd, F_GETFL) & O_NONBLOCK) == 0 ? length : 0;
}

void note_socket_option(int level, int option) {
  constexpr int kRcvTimeoNew = 66;
  constexpr int kSndTimeoNew = 67;
  const bool is_timeout = option == SO_RCVTIMEO || option == SO_SNDTIMEO ||
                          option == kRcvTimeoNew || option == kSndTimeoNew;
  if (level == SOL_SOCKET && is_timeout && active()) {
    region().has_socket_timeouts = true;
  }
}

void note_connection(int fd) {
  int protocol = 0;
  socklen_t size = sizeof protocol;
  if (active() && !region().has_tcp &&
      raw(SYS_getsockopt, fd, SOL_SOCKET, SO_PROTOCOL, &protocol, &size) == 0 &&
      protocol == IPPROTO_TCP) {
    region().has_tcp = true;
  }
}

} // namespace curfew::warp
