#include "preload/inject/socket.h"

#include "kernel/syscall.h"

#include <fcntl.h>
#include <linux/sockios.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

namespace curfew::preload {
namespace {

// The access time holds the name, then this and the flags. The modification time holds the birth,
// then the inode number: the kernel gives a new socket an old one's memory, timestamps and all.
constexpr long kMark = 0x2c0ffee0;
enum : long { kMadeHere = 1, kAccepted = 2, kExpired = 4, kFlags = 15 };

long to_owner(uint64_t inode) { return static_cast<long>(inode % time::kSecond); }

rules::Address address_from(long call, int fd) {
  sockaddr_storage raw{};
  socklen_t length = sizeof raw;
  return kernel::sys(call, fd, &raw, &length) == 0
             ? rules::Address::from(reinterpret_cast<sockaddr *>(&raw), length)
             : rules::Address{};
}

} // namespace

Identity identify_socket(int fd) {
  struct stat status {};
  if (kernel::sys(SYS_fstat, fd, &status) != 0 || !S_ISSOCK(status.st_mode)) {
    return {};
  }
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
                    .expired = (flags & kExpired) != 0}};
}

void stamp_socket(int fd, uint64_t inode, const Stamp &stamp) {
  const long flags =
      stamp.made_here * kMadeHere | stamp.accepted * kAccepted | stamp.expired * kExpired;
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

Duration socket_timeout(int fd, int name) {
  timeval value{};
  socklen_t size = sizeof value;
  kernel::sys(SYS_getsockopt, fd, SOL_SOCKET, name, &value, &size);
  const Duration length = time::saturating_add(
      time::saturating_multiply(value.tv_sec, time::kSecond), value.tv_usec * time::kMicrosecond);
  return length != 0 ? length : kForever;
}

rules::Address peer_address(int fd) {
  const int family = socket_option(fd, SO_DOMAIN);
  if (family != AF_INET && family != AF_INET6) {
    return address_from(SYS_getpeername, fd);
  }
  // Unlike getpeername this answers during a connect, but only to the exact length.
  sockaddr_in6 raw{};
  socklen_t length = family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6);
  return kernel::sys(SYS_getsockopt, fd, SOL_SOCKET, SO_PEERNAME, &raw, &length) == 0
             ? rules::Address::from(reinterpret_cast<sockaddr *>(&raw), length)
             : rules::Address{};
}

rules::Address own_address(int fd) { return address_from(SYS_getsockname, fd); }

bool is_socket_pair(int fd) {
  return own_address(fd).is_unnamed() && peer_address(fd).is_unnamed();
}

bool is_blocking(int fd) { return (kernel::sys(SYS_fcntl, fd, F_GETFL) & O_NONBLOCK) == 0; }

bool is_ready(int fd, short events) {
  pollfd polled{.fd = fd, .events = events, .revents = 0};
  timespec no_wait{};
  while (kernel::sys(SYS_ppoll, &polled, 1, &no_wait, nullptr, 0) == -EINTR) {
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
          .received = ago(info.tcpi_last_data_recv),
          .delivered = ago(std::max(info.tcpi_last_data_sent, info.tcpi_last_ack_recv))};
}

uint64_t unix_backlog(int fd) {
  int queued = 0;
  kernel::sys(SYS_ioctl, fd, SIOCOUTQ, &queued);
  return queued < socket_option(fd, SO_SNDBUF) ? static_cast<uint64_t>(queued) : 0;
}

void abort_socket(int fd, bool tcp) {
  if (tcp) {
    // The peer gets a reset, and a reader that the shim doesn't reach gets an error, not a clean
    // end of file. The shutdown then fails, but still makes the socket readable.
    reset_socket(fd);
  } else if (peer_address(fd).kind == rules::Address::Kind::kOther) {
    return;
  }
  kernel::sys(SYS_shutdown, fd, int{SHUT_RDWR});
}

void reset_socket(int fd) {
  const sockaddr nowhere{.sa_family = AF_UNSPEC, .sa_data = {}};
  kernel::sys(SYS_connect, fd, &nowhere, sizeof nowhere);
}

} // namespace curfew::preload
