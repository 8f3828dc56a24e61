// The state of a TCP socket, asked of the kernel without touching the socket.
#pragma once

#include "kernel/fd.h"
#include "launch/list.h"
#include "preload/rules/address.h"
#include "time/deadline.h"

#include <linux/inet_diag.h>
#include <optional>

namespace curfew::inject {

// By which the kernel finds a socket again.
struct SocketId {
  uint8_t family = 0;
  inet_diag_sockid ends{};

  rules::Address own() const;
  rules::Address peer() const;
  bool operator==(const SocketId &other) const;
};

struct TcpState {
  // A socket is finished once its peer has sent, and taken, all that it will.
  enum class Phase : uint8_t { kUnconnected, kListening, kConnecting, kOpen, kFinished };

  uint64_t inode = 0;
  SocketId id;
  Phase phase = Phase::kUnconnected;
  std::optional<bool> accepted; // empty if the counts don't tell
  uint64_t received = 0;        // bytes, as are the next three
  uint64_t delivered = 0;
  uint64_t unread = 0;
  uint64_t undelivered = 0;
  uint32_t segments_sent = 0;
  uint32_t segments_received = 0;
  uint32_t largest_segment = 0;
  // How long ago, to within a tick of the kernel's.
  time::Duration last_sent = 0;
  time::Duration last_received = 0;
  time::Duration last_acknowledged = 0;

  uint64_t written() const { return delivered + undelivered; }
};

// The sockets of this network namespace, by sock_diag.
class TcpTable {
public:
  TcpTable();

  bool is_available() const { return static_cast<bool>(netlink_); }
  // Every socket, in no order. It takes milliseconds.
  List<TcpState> list();
  // Microseconds. Empty if it has gone.
  std::optional<TcpState> find(const SocketId &id);

private:
  template <class Visit> int ask(const SocketId &id, uint32_t states, Visit visit);

  kernel::UniqueFd netlink_;
  uint32_t sequence_ = 0;
};

// The same from an fd. Empty for anything but plain TCP.
std::optional<TcpState> state_of(int fd);

} // namespace curfew::inject
