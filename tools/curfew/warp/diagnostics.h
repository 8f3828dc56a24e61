// Asking the kernel about one socket of the launcher's network namespace, by sock_diag. Asking for
// a list instead would cost milliseconds, since the kernel walks its whole hash table.
#pragma once

#include "preload/warp/connections.h"

#include <linux/tcp.h>
#include <optional>

namespace curfew::warp {

struct TcpSocket {
  // The kernel's numbers.
  enum State : uint8_t { kSynSent = 2, kSynReceived = 3, kListening = 10 };

  uint8_t state;
  uint64_t inode;   // 0 if it has been closed, or is yet to be accepted
  uint32_t queued;  // bytes to read, or for a listener, connections to accept
  uint32_t backlog; // of a listener
  tcp_info info;
};

// The socket with this route, or else the listener that would get its packets.
std::optional<TcpSocket> find_tcp_socket(const Route &route);

// The inode of a Unix socket's peer; 0 if it has none, or if that is yet to be accepted.
uint64_t unix_peer_of(uint64_t inode);

} // namespace curfew::warp
