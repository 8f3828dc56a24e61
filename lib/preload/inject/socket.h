// What the kernel knows about a socket. Direct system calls only, so no hook sees them. The watcher
// uses this too.
#pragma once

#include "kernel/result.h"
#include "preload/rules/destination.h"
#include "time/deadline.h"

#include <sys/stat.h>

namespace curfew::preload {

using time::Deadline;
using time::Duration;
using time::kForever;

// What the shim writes into a socket's own timestamps, which the kernel keeps but never uses. It
// follows the socket through dup, fork, exec and SCM_RIGHTS, and needs no cleaning up.
struct Stamp {
  Deadline born{};
  rules::NameKey name = 0;
  bool present = false;
  bool made_here = false; // by connect or accept under the shim, not inherited from outside
  bool accepted = false;
  bool expired = false;
  bool left = false; // the shim has stood aside, so the watcher looks after it
};

struct Identity {
  uint64_t inode = 0; // 0 for anything but a socket
  Stamp stamp;
  int error = 0; // negative if the kernel wouldn't say

  // False only if it is known to be something else.
  bool may_be(uint64_t socket) const { return error != 0 || inode == socket; }
};

// fstat. Returns 0 or -errno.
int status_of(int fd, struct stat &status);

Identity identify_socket(int fd);
Identity identity_from(const struct stat &status);
void stamp_socket(int fd, uint64_t inode, const Stamp &stamp);

// A SOL_SOCKET option that is an int, or -errno.
int socket_option(int fd, int name);
// SO_RCVTIMEO or SO_SNDTIMEO; kForever if it isn't set, or `fd` isn't a socket.
kernel::Result<Duration> socket_timeout(int fd, int name);

// The peer is known from the start of a TCP connect. Of kind kOther where there is none.
kernel::Result<rules::Address> peer_address(int fd);
kernel::Result<rules::Address> own_address(int fd);

// Whether it is half of a socketpair, which programs use as they do pipes.
bool is_socket_pair(int fd);

kernel::Result<bool> is_blocking(int fd);
// Whether poll reports any of `events`, an error or a hang-up.
kernel::Result<bool> readiness(int fd, short events);
inline bool is_ready(int fd, short events) { return *readiness(fd, events); }

// When bytes last moved on a TCP connection, by any thread or process, to within kTick.
struct Traffic {
  static constexpr Duration kTick = 12 * time::kMillisecond;

  uint64_t bytes = 0;
  uint64_t bytes_received = 0; // of those
  Deadline received = time::kLongAgo;
  Deadline delivered = time::kLongAgo;
};
Traffic tcp_traffic(int fd, Deadline now);

// SIOCINQ or SIOCOUTQ; 0 if the kernel won't say.
uint64_t queued_bytes(int fd, unsigned long request);

// The bytes that the peer of a Unix socket has yet to read, or 0 if that fills the buffer.
uint64_t unix_backlog(int fd);

// Ends the connection as the kernel's own timeout would, waking whoever waits on it. Returns 0
// or -errno.
int abort_socket(int fd, bool tcp);
// Lets an aborted TCP socket connect again. Returns 0 or -errno.
int reset_socket(int fd);

} // namespace curfew::preload
