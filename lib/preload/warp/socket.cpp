#include "preload/warp/socket.h"

#include <cstring>
#include <fcntl.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <sys/stat.h>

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

void correct_socket_option(int fd, int level, int option, void *value, socklen_t size) {
  tcp_info info{};
  socklen_t known = sizeof info;
  struct stat status {};
  if (level != IPPROTO_TCP || option != TCP_INFO || !active() || raw(SYS_fstat, fd, &status) != 0 ||
      raw(SYS_getsockopt, fd, level, option, &info, &known) != 0) {
    return;
  }
  const TcpHistory &history = region().sockets[status.st_ino % region().sockets.size()];
  const bool held = region().clock.setting.load().is_held();
  const auto age = [&](const TcpHistory::Count &count, uint64_t bytes, uint32_t real) -> uint32_t {
    if (history.inode != status.st_ino || count.bytes != bytes) {
      return held ? 0 : real; // the clock hasn't jumped since
    }
    const Duration virtual_age = (now() - count.since) / kMillisecond;
    return static_cast<uint32_t>(std::clamp<Duration>(virtual_age, held ? 0 : real, UINT32_MAX));
  };
  info.tcpi_last_data_recv =
      age(history.received, info.tcpi_bytes_received, info.tcpi_last_data_recv);
  info.tcpi_last_data_sent =
      age(history.acknowledged, info.tcpi_bytes_acked, info.tcpi_last_data_sent);
  info.tcpi_last_ack_recv =
      std::min(age(history.acknowledged, info.tcpi_bytes_acked, info.tcpi_last_ack_recv),
               info.tcpi_last_data_recv);
  std::memcpy(value, &info, std::min(size, known));
}

} // namespace curfew::warp
