#include "preload/inject/socket.h"

#include "kernel/syscall.h"

#include <algorithm>
#include <fcntl.h>
#include <linux/sockios.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/ioctl.h>

namespace curfew::preload {
namespace {

// The access time holds the name, then this and the flags. The modification time holds the birth,
// then the inode number: the kernel gives a new socket an old one's memory, timestamps and all.
constexpr long kMark = 0x2c0ffee0;
enum : long { kMadeHere = 1, kAccepted = 2, kExpired = 4, kLeft = 8, kFlags = 15 };

long to_owner(uint64_t inode) { return static_cast<long>(inode % time::kSecond); }

kernel::Result<rules::Address> to_address(int error, const void *raw, socklen_t length) {
  if (error != 0 && error != -ENOTCONN) {
    return kernel::Error{error};
  }
  return rules::Address::from(error == 0 ? static_cast<const sockaddr *>(raw) : nullptr, length);
}

kernel::Result<rules::Address> address_from(long call, int fd) {
  sockaddr_storage raw{};
  socklen_t length = sizeof raw;
  const int error = kernel::sys_int(call, fd, &raw, &length);
  return to_address(error, &raw, length);
}

} // namespace

int status_of(int fd, struct stat &status) {
  const int error = kernel::sys_int(SYS_fstat, fd, &status);
  // A sandbox may allow only the form that its libc uses.
  return error == 0 || error == -EBADF
             ? error
             : kernel::sys_int(SYS_newfstatat, fd, "", &status, AT_EMPTY_PATH);
}

Identity identify_socket(int fd) {
  struct stat status {};
  if (const int error = status_of(fd, status); error != 0 || !S_ISSOCK(status.st_mode)) {
    return {.inode = 0, .stamp = {}, .error = error != -EBADF ? error : 0};
  }
  return identity_from(status);
}

Identity identity_from(const struct stat &status) {
  const long flags = status.st_atim.tv_nsec;
  if ((flags & ~kFlags) != kMark || status.st_mtim.tv_nsec != to_owner(status.st_ino)) {
    return {.inode = status.st_ino, .stamp = {}};
  }
  return {.inode = status.st_ino,
          .stamp = {.born = {status.st_mtim.tv_sec},
                    .name = static_cast<rules::NameKey>(status.st_atim.tv_sec),
                    .present = true,
                    .made_here = (flags & kMadeHere) != 0,
                    .accepted = (flags & kAccepted) != 0,
                    .expired = (flags & kExpired) != 0,
                    .left = (flags & kLeft) != 0}};
}

void stamp_socket(int fd, uint64_t inode, const Stamp &stamp) {
  const long flags = stamp.made_here * kMadeHere | stamp.accepted * kAccepted |
                     stamp.expired * kExpired | stamp.left * kLeft;
  const timespec times[] = {{.tv_sec = static_cast<time_t>(stamp.name), .tv_nsec = kMark | flags},
                            {.tv_sec = stamp.born.ns, .tv_nsec = to_owner(inode)}};
  kernel::sys(SYS_utimensat, fd, nullptr, &times[0], 0);
}

int socket_option(int fd, int name) {
  int value = 0;
  socklen_t size = sizeof value;
  const int error = kernel::sys_int(SYS_getsockopt, fd, SOL_SOCKET, name, &value, &size);
  return error != 0 ? error : value;
}

kernel::Result<Duration> socket_timeout(int fd, int name) {
  timeval value{};
  socklen_t size = sizeof value;
  const int error = kernel::sys_int(SYS_getsockopt, fd, SOL_SOCKET, name, &value, &size);
  if (error != 0 && error != -ENOTSOCK) {
    return kernel::Error{error};
  }
  const Duration length = time::saturating_add(
      time::saturating_multiply(value.tv_sec, time::kSecond), value.tv_usec * time::kMicrosecond);
  return length != 0 ? length : kForever;
}

kernel::Result<rules::Address> peer_address(int fd) {
  const int family = socket_option(fd, SO_DOMAIN);
  if (family < 0) {
    return kernel::Error{family};
  }
  if (family != AF_INET && family != AF_INET6) {
    return address_from(SYS_getpeername, fd);
  }
  // Unlike getpeername this answers during a connect, but only to the exact length.
  sockaddr_in6 raw{};
  socklen_t length = family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6);
  const int error = kernel::sys_int(SYS_getsockopt, fd, SOL_SOCKET, SO_PEERNAME, &raw, &length);
  return error == 0 || error == -ENOTCONN ? to_address(error, &raw, length)
                                          : address_from(SYS_getpeername, fd);
}

kernel::Result<rules::Address> own_address(int fd) { return address_from(SYS_getsockname, fd); }

bool is_socket_pair(int fd) {
  return own_address(fd)->is_unnamed() && peer_address(fd)->is_unnamed();
}

kernel::Result<bool> is_blocking(int fd) {
  const int flags = kernel::sys_int(SYS_fcntl, fd, F_GETFL);
  if (flags < 0) {
    return kernel::Error{flags};
  }
  return (flags & O_NONBLOCK) == 0;
}

kernel::Result<bool> readiness(int fd, short events) {
  pollfd polled{.fd = fd, .events = events, .revents = 0};
  timespec no_wait{};
  int ready = -EINTR;
  while (ready == -EINTR) {
    ready = kernel::sys_int(SYS_ppoll, &polled, 1, &no_wait, nullptr, 0);
  }
  if (ready < 0) {
    return kernel::Error{ready};
  }
  return polled.revents != 0;
}

Traffic tcp_traffic(int fd, Deadline now) {
  tcp_info info{};
  socklen_t size = sizeof info;
  if (kernel::sys(SYS_getsockopt, fd, IPPROTO_TCP, TCP_INFO, &info, &size) != 0) {
    return {};
  }
  const auto ago = [&](uint32_t ms) { return now + -(Duration{ms} * time::kMillisecond); };
  // Retransmissions are sent but not acknowledged, and window probes are the other way round.
  return {.bytes = info.tcpi_bytes_acked + info.tcpi_bytes_received,
          .bytes_received = info.tcpi_bytes_received,
          .received = ago(info.tcpi_last_data_recv),
          .delivered = ago(std::max(info.tcpi_last_data_sent, info.tcpi_last_ack_recv))};
}

uint64_t queued_bytes(int fd, unsigned long request) {
  int queued = 0;
  kernel::sys(SYS_ioctl, fd, request, &queued);
  return static_cast<uint64_t>(queued);
}

uint64_t unix_backlog(int fd) {
  const uint64_t queued = queued_bytes(fd, SIOCOUTQ);
  return static_cast<int>(queued) < socket_option(fd, SO_SNDBUF) ? queued : 0;
}

int abort_socket(int fd, bool tcp) {
  const auto shut_down = [=] { return kernel::sys_int(SYS_shutdown, fd, int{SHUT_RDWR}); };
  if (!tcp) {
    auto peer = peer_address(fd);
    return peer && peer->kind == rules::Address::Kind::kOther ? 0 : shut_down();
  }
  // The peer gets a reset, and a reader that the shim doesn't reach gets an error, not a clean end
  // of file. The shutdown then fails, but still makes the socket readable.
  const bool was_reset = reset_socket(fd) == 0;
  const int error = shut_down();
  return was_reset || error == -ENOTCONN ? 0 : error;
}

int reset_socket(int fd) {
  const sockaddr nowhere{.sa_family = AF_UNSPEC, .sa_data = {}};
  return kernel::sys_int(SYS_connect, fd, &nowhere, sizeof nowhere);
}

} // namespace curfew::preload
