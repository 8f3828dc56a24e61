// What the kernel knows about a socket. Direct system calls only, so no hook sees them.
#pragma once

#include "preload/inject/config.h"

namespace curfew::preload {

// What the shim writes into a socket's own timestamps, which the kernel keeps but never uses. It
// follows the socket through dup, fork, exec and SCM_RIGHTS, and needs no cleaning up.
struct Stamp {
  Deadline born{};
  rules::NameKey name = 0;
  bool present = false;
  bool made_here = false; // by connect or accept under the shim, not inherited from outside
  bool accepted = false;
  bool expired = false;
};

struct Identity {
  uint64_t inode = 0; // 0 for anything but a socket
  Stamp stamp;
};

Identity identify_socket(int fd);
void stamp_socket(int fd, uint64_t inode, const Stamp &stamp);

// A SOL_SOCKET option that is an int, or -errno.
int socket_option(int fd, int name);
// SO_RCVTIMEO or SO_SNDTIMEO; kForever if it isn't set.
Duration socket_timeout(int fd, int name);

// The peer is known from the start of a TCP connect. Of kind kOther where there is none.
rules::Address peer_address(int fd);
rules::Address own_address(int fd);

// Whether it is half of a socketpair, which programs use as they do pipes.
bool is_socket_pair(int fd);

bool is_blocking(int fd);
// Whether poll reports any of `events`, an error or a hang-up.
bool is_ready(int fd, short events);

// When bytes last moved on a TCP connection, by any thread or process, to within kTick.
struct Traffic {
  static constexpr Duration kTick = 12 * time::kMillisecond;

  uint64_t bytes = 0;
  Deadline received = time::kLongAgo;
  Deadline delivered = time::kLongAgo;
};
Traffic tcp_traffic(int fd, Deadline now);

// The bytes that the peer of a Unix socket has yet to read, or 0 if that fills the buffer.
uint64_t unix_backlog(int fd);

// Ends the connection as the kernel's own timeout would, waking whoever waits on it.
void abort_socket(int fd, bool tcp);
// Lets an aborted TCP socket connect again.
void reset_socket(int fd);

} // namespace curfew::preload
